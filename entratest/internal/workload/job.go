package workload

import (
	"cmp"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/endpoint"
	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/login"
)

// JobKind says which CI service runs a job.
type JobKind int

// The kinds of job, with the values that package entratest gives them.
const (
	GitHubActions JobKind = iota
	AzurePipelines
)

// JobConfig mirrors entratest.JobConfig, which documents the fields.
type JobConfig struct {
	Kind          JobKind
	Subject       string
	AuthorityHost string
}

// Job is a run of a CI service, with the endpoint that gives it OpenID Connect tokens.
type Job struct {
	Dir                 *directory.Directory
	Credential          directory.FederatedCredential // what an app needs to trust it
	ServiceConnectionID string                        // empty at GitHub

	kind     JobKind
	audience string // of a token for which the request names none
	life     time.Duration
	base     string
	bearer   string
}

const (
	gitHubPath    = "/idtoken"
	pipelinesPath = "/_apis/distributedtask/hubs/build/oidctoken"
)

// No recording shows these, so their statuses and words are our own.
var (
	wrongBearer       = refuse(http.StatusUnauthorized, "The job's bearer token is missing or wrong.")
	unknownConnection = refuse(http.StatusNotFound, "No service connection was found with that ID.")
)

// NewJob puts a job's token endpoint on the network.
func NewJob(server *endpoint.Server, cfg JobConfig) (*Job, error) {
	cloud, err := login.CloudAt(server.Dir, cfg.AuthorityHost)
	if err != nil {
		return nil, err
	}
	job := &Job{Dir: server.Dir, kind: cfg.Kind, bearer: ids.NewHandle()}
	job.Credential.Signer = jwt.WorkloadSigner
	switch cfg.Kind {
	case GitHubActions:
		job.Credential.Issuer = "https://token.actions.githubusercontent.com"
		job.Credential.Subject = cmp.Or(cfg.Subject, "repo:contoso/app:ref:refs/heads/main")
		job.audience, job.life = "https://github.com/contoso", 5*time.Minute
	case AzurePipelines:
		job.Credential.Issuer = "https://vstoken.dev.azure.com/" + ids.GUIDOf("contoso")
		job.Credential.Subject = cmp.Or(cfg.Subject, "sc://contoso/app/azure")
		job.audience, job.life = cloud.FederatedAudience(), 10*time.Minute
		job.ServiceConnectionID = ids.NewGUID()
	default:
		return nil, errors.New("entratest: unknown JobKind: use GitHubActions or AzurePipelines")
	}
	if err := start(server, job.serve, &job.base); err != nil {
		return nil, err
	}
	return job, nil
}

// Env returns the variables that point a client at the job's endpoint.
func (j *Job) Env() map[string]string {
	if j.kind == AzurePipelines {
		return map[string]string{"SYSTEM_OIDCREQUESTURI": j.base + pipelinesPath, "SYSTEM_ACCESSTOKEN": j.bearer}
	}
	return map[string]string{
		"ACTIONS_ID_TOKEN_REQUEST_URL":   j.base + gitHubPath + "?api-version=2.0",
		"ACTIONS_ID_TOKEN_REQUEST_TOKEN": j.bearer,
	}
}

func (j *Job) serve(ex *endpoint.Exchange) {
	ex.ErrorShape = func(_ int, text string) jwt.Object { return jwt.Object{"message": text} }
	ex.Receive(endpoint.JobTokenEndpoint, func() {
		if j.kind == AzurePipelines {
			j.answerAsPipelines(ex)
		} else {
			j.answerAsGitHub(ex)
		}
	})
}

func (j *Job) answerAsGitHub(ex *endpoint.Exchange) {
	switch {
	case ex.Request.URL.Path != gitHubPath:
		ex.Refuse(wrongPath)
	case ex.Request.Method != http.MethodGet:
		ex.Refuse(wrongMethod)
	case !j.hasBearer(ex.Request):
		ex.Refuse(wrongBearer)
	case ex.Form.Get("api-version") != "2.0": // The client dropped the query that the URL came with.
		ex.Refuse(wrongVersion)
	default:
		j.issue(ex, "value", cmp.Or(ex.Form.Get("audience"), j.audience))
	}
}

func (j *Job) answerAsPipelines(ex *endpoint.Exchange) {
	query := ex.Request.URL.Query()
	authorized := j.hasBearer(ex.Request)
	redirects := ex.Request.Header.Get("X-Tfs-Fedauthredirect") != "Suppress"
	switch {
	case !authorized && redirects: // Azure DevOps takes the caller for a person who must sign in.
		ex.Redirect(j.base + "/_signin")
	case !authorized:
		ex.Refuse(wrongBearer)
	case ex.Request.URL.Path != pipelinesPath:
		ex.Refuse(wrongPath)
	case ex.Request.Method != http.MethodPost:
		ex.Refuse(wrongMethod)
	case !strings.HasPrefix(query.Get("api-version"), "7."):
		ex.Refuse(wrongVersion)
	case !strings.EqualFold(query.Get("serviceConnectionId"), j.ServiceConnectionID):
		ex.Refuse(unknownConnection)
	default:
		j.issue(ex, "oidcToken", j.audience)
	}
}

func (j *Job) hasBearer(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "Bearer") && token == j.bearer
}

// issue answers with a new token, in the member of the reply that is named.
func (j *Job) issue(ex *endpoint.Exchange, member, audience string) {
	claims := jwt.Object{"iss": j.Credential.Issuer, "sub": j.Credential.Subject, "aud": audience, "jti": ids.NewGUID()}
	jwt.SetTimes(claims, j.Dir.Now(), j.life)
	token, refused := ex.Signed(jwt.Draft{Signer: j.Credential.Signer, Claims: claims})
	if refused != nil {
		ex.Refuse(refused)
		return
	}
	ex.JSON(http.StatusOK, jwt.Object{member: token})
}
