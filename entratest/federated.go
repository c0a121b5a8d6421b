package entratest

import (
	"errors"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/workload"
)

// JobKind says which CI service runs a [Job].
type JobKind int

// The kinds of job.
const (
	GitHubActions JobKind = iota
	AzurePipelines
)

// JobConfig describes a CI job. The zero value is a GitHub workflow on a main branch.
type JobConfig struct {
	Kind JobKind

	// Subject is the sub of the job's tokens. The default is repo:contoso/app:ref:refs/heads/main
	// at GitHub, and sc://contoso/app/azure in Azure Pipelines.
	Subject string

	// AuthorityHost names the cloud of a pipeline's service connection, as in [HostConfig], and so
	// sets the audience of its tokens. At GitHub each request names the audience.
	AuthorityHost string
}

// Job is a run of a CI service, which gives it OpenID Connect tokens. They live five minutes at
// GitHub, and ten in Azure Pipelines. Its requests count as [JobTokenEndpoint].
type Job struct {
	inner *workload.Job
}

// AddJob adds a CI job, whose token endpoint has an address of its own.
func (s *Server) AddJob(cfg JobConfig) (*Job, error) {
	inner, err := workload.NewJob(&s.endpoints, workload.JobConfig{
		Kind:          workload.JobKind(cfg.Kind),
		Subject:       cfg.Subject,
		AuthorityHost: cfg.AuthorityHost,
	})
	if err != nil {
		return nil, err
	}
	return &Job{inner: inner}, nil
}

// Env returns the environment variables that point a client at the job's token endpoint. In
// process, the client also needs [Server.HTTPClient].
func (j *Job) Env() map[string]string { return j.inner.Env() }

// ServiceConnectionID returns the ID of a pipeline's service connection. At GitHub it is empty.
func (j *Job) ServiceConnectionID() string { return j.inner.ServiceConnectionID }

// Workload is what an app can trust: a [*ManagedIdentity] or a [*Job].
type Workload interface {
	addTo(app *directory.Registration) error
}

var errNoWorkload = errors.New("entratest: Trust needs a workload from this server's AddManagedIdentity or AddJob")

// Trust adds a federated credential, so that the app can use a workload's tokens as its client
// assertion. A managed identity must be user-assigned, and of the tenant that the app is registered in.
//
// The token endpoint refuses another issuer with AADSTS700211, another subject with AADSTS700213,
// and an audience that is not its cloud's with AADSTS700212.
func (r *Registration) Trust(w Workload) error {
	if w == nil {
		return errNoWorkload
	}
	return w.addTo(r.unwrap())
}

func (m *ManagedIdentity) addTo(app *directory.Registration) error {
	if m == nil || m.inner == nil {
		return errNoWorkload
	}
	return app.TrustIdentity(m.inner)
}

func (j *Job) addTo(app *directory.Registration) error {
	if j == nil || j.inner == nil {
		return errNoWorkload
	}
	if !j.inner.Dir.Owns(app.Tenant) {
		return errNoWorkload
	}
	return app.Trust(j.inner.Credential)
}
