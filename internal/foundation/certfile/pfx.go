package certfile

import (
	"errors"
	"fmt"
	"strings"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/entra/entra/internal/foundation/redact"
)

const convertPFX = "convert it with: openssl pkcs12 -legacy -in FILE -noenc -out cert.pem"

func readPFX(der []byte, password string) (contents, error) {
	der = firstDER(der)
	if err := checkKDFCost(der); err != nil {
		return contents{}, err
	}
	file, err := decodePFX(der, password)
	if err == nil {
		return file, nil
	}
	// Key Vault hands a file back without the password that it came with.
	passwordRefused := errors.Is(err, pkcs12.ErrIncorrectPassword) || says(err, "no MAC")
	if password != "" && passwordRefused {
		file, retryErr := decodePFX(der, "")
		if retryErr == nil {
			return file, nil
		}
		if says(retryErr, " missing") { // the file opened, but lacks its key or its certificate
			err = retryErr
		}
	}
	return contents{}, explainPFX(err, password)
}

func decodePFX(der []byte, password string) (contents, error) {
	key, first, rest, err := pkcs12.DecodeChain(der, password)
	if err != nil {
		return contents{}, err
	}
	return contents{key: key, certs: append(rest, first)}, nil
}

// explainPFX turns the decoder's error into one that says what to do.
func explainPFX(err error, password string) error {
	switch {
	case errors.Is(err, pkcs12.ErrIncorrectPassword):
		return wrongPassword(password)
	case says(err, "private key missing"):
		return errNoPrivateKey
	case says(err, "certificate missing"):
		return errNoCertificate
	case says(err, "exactly one key bag"):
		return errSeveralKeys
	case says(err, "truncated"):
		return errDamaged
	}
	// An ASN.1 error goes on to dump the decoder's state.
	reason, _, _ := strings.Cut(err.Error(), " (")
	return fmt.Errorf("the PFX file is damaged or in an unsupported form (%s): %s", redact.Excerpt(reason), convertPFX)
}

// says looks in an error's text, as the decoder names most failures by text alone.
func says(err error, text string) bool { return strings.Contains(err.Error(), text) }
