package entra_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io/fs"
	"math/big"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
)

// renewalKeys are two keys, made once as that is slow.
var renewalKeys = sync.OnceValue(func() [2]*rsa.PrivateKey {
	return [2]*rsa.PrivateKey{flowtest.Must(rsa.GenerateKey(rand.Reader, 2048)), flowtest.Must(rsa.GenerateKey(rand.Reader, 2048))}
})

// issued is a certificate and its key in PEM.
type issued struct {
	leaf      *x509.Certificate
	key, cert string
}

// issue returns a certificate for one of renewalKeys, with times that count from now.
func issue(keyIndex int, from, until time.Duration) issued {
	key := renewalKeys()[keyIndex]
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotBefore: time.Now().Add(from), NotAfter: time.Now().Add(until)}
	der := flowtest.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return issued{flowtest.Must(x509.ParseCertificate(der)), certPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key)), certPEM("CERTIFICATE", der)}
}

// file is padded, so that all files have one size.
func (i issued) file() string { return fmt.Sprintf("%-4096s", i.key+i.cert) }

// writeCertificate gives every file the same time.
func writeCertificate(t *testing.T, path, contents string) {
	t.Helper()
	require.NoError(t, os.WriteFile(path, []byte(contents), 0o600))
	require.NoError(t, os.Chtimes(path, time.Unix(1e9, 0), time.Unix(1e9, 0)))
}

func followed(t *testing.T, first issued) (cert *entra.Certificate, path string) {
	path = filepath.Join(t.TempDir(), "app.pem")
	writeCertificate(t, path, first.file())
	return flowtest.Must(entra.CertificateFile(path, "")), path
}

// requireSigns requires that the next assertion is signed by want, and returns its header.
func requireSigns(t *testing.T, cert entra.Credential, want issued) (header certHeader) {
	t.Helper()
	r := credRequest()
	require.NoError(t, cert.Authenticate(t.Context(), r))
	parts := strings.Split(r.Form.Get("client_assertion"), ".")
	decode := func(part string) []byte { return flowtest.Must(base64.RawURLEncoding.DecodeString(part)) }
	require.NoError(t, json.Unmarshal(decode(parts[0]), &header))
	algorithm := map[string]x509.SignatureAlgorithm{"PS256": x509.SHA256WithRSAPSS, "RS256": x509.SHA256WithRSA}[header.Algorithm]
	require.NoError(t, want.leaf.CheckSignature(algorithm, []byte(parts[0]+"."+parts[1]), decode(parts[2])))
	return header
}

func TestCertificateFileRenewal(t *testing.T) {
	old, renewed := issue(0, 0, time.Hour), issue(1, 0, time.Hour)

	t.Run("a file of the same size and time is picked up", func(t *testing.T) {
		cert, path := followed(t, old)
		requireSigns(t, cert, old)
		writeCertificate(t, path, renewed.file())
		requireSigns(t, cert, renewed)
		assert.Contains(t, cert.String(), fmt.Sprintf("%X", sha1.Sum(renewed.leaf.Raw)))
	})
	t.Run("Kubernetes swaps a link to the folder", func(t *testing.T) {
		t.Chdir(t.TempDir())
		for folder, contents := range map[string]issued{"v1": old, "v2": renewed} {
			require.NoError(t, os.Mkdir(folder, 0o700))
			writeCertificate(t, filepath.Join(folder, "app.pem"), contents.file())
		}
		if err := os.Symlink("v1", "..data"); err != nil {
			t.Skip("this system has no symbolic links:", err)
		}
		require.NoError(t, os.Symlink(filepath.Join("..data", "app.pem"), "app.pem"))
		cert := flowtest.Must(entra.CertificateFile("app.pem", ""))
		require.NoError(t, os.Symlink("v2", "..data_tmp"))
		require.NoError(t, os.Rename("..data_tmp", "..data"))
		t.Chdir(t.TempDir()) // a relative path keeps its meaning
		requireSigns(t, cert, renewed)
	})
	t.Run("a relative path may climb out of a linked working directory", func(t *testing.T) {
		if runtime.GOOS == "windows" {
			t.Skip(`Windows resolves ".." before it follows links`)
		}
		root := t.TempDir()
		require.NoError(t, os.MkdirAll(filepath.Join(root, "releases", "1"), 0o700))
		require.NoError(t, os.Symlink(filepath.Join("releases", "1"), filepath.Join(root, "current")))
		path := filepath.Join(root, "releases", "app.pem")
		writeCertificate(t, path, old.file())
		writeCertificate(t, filepath.Join(root, "app.pem"), renewed.file()) // another app's
		t.Chdir(filepath.Join(root, "current"))
		cert := flowtest.Must(entra.CertificateFile("../app.pem", ""))
		requireSigns(t, cert, old)
		writeCertificate(t, path, renewed.file())
		requireSigns(t, cert, renewed)
	})
	t.Run("settings made after AppFromEnv apply to a renewal", func(t *testing.T) {
		_, path := followed(t, old)
		cert := flowtest.Must(envApp(t, "AZURE_CLIENT_CERTIFICATE_PATH="+path)).Credential.(*entra.Certificate)
		assert.True(t, old.leaf.Equal(cert.Chain[0]))
		assert.IsType(t, &rsa.PrivateKey{}, cert.Key)
		cert.SendChain, cert.RS256, cert.KeyID = true, true, "one"
		writeCertificate(t, path, renewed.file())
		header := requireSigns(t, cert, renewed)
		assert.Equal(t, []any{"RS256", "one", [][]byte{renewed.leaf.Raw}}, []any{header.Algorithm, header.KeyID, header.Chain})
	})
	t.Run("the program's own key or chain outranks the file", func(t *testing.T) {
		ownKey, path := followed(t, old)
		ownChain := flowtest.Must(entra.CertificateFile(path, ""))
		ownKey.Key = certVault{Signer: ownKey.Key}
		ownChain.Chain = append(ownChain.Chain, renewed.leaf)
		writeCertificate(t, path, renewed.file())
		requireSigns(t, ownKey, old)
		requireSigns(t, ownChain, old)
	})
	t.Run("an unusable file leaves the last good certificate in use", func(t *testing.T) {
		cert, path := followed(t, old)
		whole := renewed.key + renewed.cert
		bad := []string{"", "<html>", renewed.key, renewed.cert, old.key + renewed.cert, issue(1, -time.Hour, -time.Minute).file()}
		for cut := len(whole) - 2; cut > 0; cut -= 97 {
			bad = append(bad, whole[:cut])
		}
		for _, contents := range bad {
			writeCertificate(t, path, contents)
			requireSigns(t, cert, old)
		}
		writeCertificate(t, path, whole)
		requireSigns(t, cert, renewed)
		require.NoError(t, os.Remove(path))
		requireSigns(t, cert, renewed)
	})
	t.Run("an unchanged file is not parsed again", func(t *testing.T) {
		cert, _ := followed(t, old)
		data := []byte(old.file())
		parsing := testing.AllocsPerRun(3, func() { _, _ = entra.ParseCertificate(data, "") })
		assert.Less(t, testing.AllocsPerRun(3, func() { _ = cert.Validate() }), parsing/2)
	})
	t.Run("requests go on during renewals", func(t *testing.T) {
		cert, path := followed(t, old)
		var group sync.WaitGroup
		for range 4 {
			group.Go(func() {
				for range 10 {
					assert.NoError(t, cert.Authenticate(t.Context(), credRequest()), cert.String())
				}
			})
		}
		for range 10 {
			writeCertificate(t, path, old.file())
			writeCertificate(t, path, renewed.file())
		}
		group.Wait()
		requireSigns(t, cert, renewed)
	})
}

func TestCertificateFileOverTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, early := issue(0, 0, 2*time.Hour), issue(1, time.Hour, 4*time.Hour)
		cert, path := followed(t, old)
		writeCertificate(t, path, early.file())
		requireSigns(t, cert, old)
		time.Sleep(time.Hour)
		requireSigns(t, cert, early)
		time.Sleep(2 * time.Hour)
		require.NoError(t, cert.Validate(), "the first certificate's expiry does not matter")

		writeCertificate(t, path, early.cert)
		time.Sleep(2 * time.Hour)
		assert.Regexp(t, "expired.*app.pem.*no private key", flowtest.Failure(t, cert.Validate(), entra.ErrConfig))
	})
}

func TestCertificateFileAtStartUp(t *testing.T) {
	pfx := filepath.Join(certDir, "modern.pfx")
	cert, err := entra.CertificateFile(pfx, certPassword)
	require.NoError(t, err)
	for _, verb := range []string{"%+v", "%#v", "%s"} {
		assert.NotContains(t, fmt.Sprintf(verb, struct{ private entra.Certificate }{*cert}), certPassword)
	}
	for path, want := range map[string]string{"": "no path", "absent.pfx": "absent.pfx", pfx: "password"} {
		_, err := entra.CertificateFile(path, "hunter2")
		assert.ErrorContains(t, flowtest.Failure(t, err, entra.ErrConfig), want)
	}
	_, err = entra.CertificateFile("absent.pfx", "")
	assert.ErrorIs(t, err, fs.ErrNotExist)
}
