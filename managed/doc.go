// Package managed gets tokens for the managed identity of the Azure resource
// that the program runs on, so that the program holds no secret.
//
// The [Client] is an [entra.Source]. Make one and keep it: it answers from its
// cache, and renews each token before it expires. A request takes one scope,
// the API's URI with "/.default" added.
//
// # Hosts
//
// [New] reads the environment to choose the endpoint:
//
//   - App Service, Functions and Container Apps set IDENTITY_ENDPOINT and
//     IDENTITY_HEADER.
//   - Virtual machines, AKS nodes and Container Instances set nothing, and have
//     the Instance Metadata Service (IMDS). AZURE_POD_IDENTITY_AUTHORITY_HOST
//     replaces its scheme and host.
//
// On Azure Arc, Service Fabric, Azure Machine Learning and Cloud Shell, New
// fails: use azidentity's credential through azcred.Source. A pod with workload
// identity needs neither, but [entra.AppFromEnv] and package clientcred.
//
// # Failures
//
// An identity that the host does not have is [entra.ErrInvalidClient], and is
// not asked for again within the call.
//
// Until the endpoint has answered once, the program may not be on Azure at all.
// So a failure to connect, five seconds of silence or another server's page
// ends the call at once. A reply that could be the endpoint's, such as a 404 with
// no body, counts as its answer.
//
// Other faults that may pass are retried: at IMDS after 2, 6, 14 and 30 seconds,
// and at App Service twice, a second apart. A caller's context limits how long
// that caller waits.
//
// # Claims
//
// The endpoints take no claims. [entra.Request.Claims] and ForceRefresh skip
// this library's cache, but Azure has its own and may return the same token.
package managed
