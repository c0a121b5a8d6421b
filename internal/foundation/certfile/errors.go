package certfile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/foundation/redact"
)

// ErrNotRSA means that a private key is of another kind.
var ErrNotRSA = errors.New("the private key is not RSA, the only kind that Entra ID takes: make a certificate with an RSA key")

var (
	errNoPrivateKey       = errors.New("the certificate file has no private key: export it with its key, or add the key's PEM to it")
	errNoCertificate      = errors.New("the file has a private key but no certificate: add the certificate's PEM to it")
	errSeveralKeys        = errors.New("the certificate file has more than one private key: keep only the app's")
	errDamaged            = errors.New("the certificate file is damaged or cut short: copy or export it again")
	errNotCertificateFile = errors.New("the data is not a PFX or PEM certificate: give the file's contents, not its path or thumbprint")
)

// PasswordError means that the password is at fault, and not the file.
type PasswordError string

func (e PasswordError) Error() string { return string(e) }

func wrongPassword(password string) error {
	switch {
	case password == "":
		return PasswordError("the certificate file needs a password: give the one that it was exported with")
	case password != strings.TrimSpace(password):
		return PasswordError("the certificate's password is wrong: it begins or ends with white space, which is used as given")
	case password != pasted.Unquote(password):
		return PasswordError("the certificate's password is wrong: it has quotes around it, which are used as given")
	}
	return PasswordError("the certificate's password is wrong: give the one that the file was exported with")
}

func cannotDecrypt(cause error) error {
	const cure = "convert it with: openssl pkcs8 -topk8 -v2 aes-256-cbc -in FILE"
	return fmt.Errorf("the private key is damaged or its encryption is unsupported (%s): %s", redact.Excerpt(cause.Error()), cure)
}
