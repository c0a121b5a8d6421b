package entra

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"regexp"
	"strings"

	"github.com/entra/entra/internal/foundation/authority"
)

const dekInfo = "DEK-Info"

// encoding/pem silently skips a block that was indented, joined to the next or
// put on one line, as happens in YAML, with cat and in environment variables.
var (
	pemBlock      = regexp.MustCompile(`(?s)-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END [A-Z0-9 ]+-----`)
	pemEncryption = regexp.MustCompile(`Proc-Type:\s*4,ENCRYPTED\s*DEK-Info:\s*(\S+)`)

	escapedLines  = strings.NewReplacer(`\r`, "\n", `\n`, "\n")
	toPlainBase64 = strings.NewReplacer("-", "+", "_", "/", "=", "")
)

// certificateBlocks takes the DER out of whatever it was saved in.
func certificateBlocks(data []byte) ([]*pem.Block, error) {
	if strings.TrimSpace(asciiText(data)) == "" {
		return nil, configError("the certificate file is empty: give the contents of a PFX or PEM file")
	}
	const layers = 3 // at most JSON, around base64, around PEM or DER
	for range layers {
		if isDER(data) {
			return derBlocks(data)
		}
		text := authority.Trim(asciiText(data))
		var keyVaultSecret struct{ Value string }
		if json.Unmarshal([]byte(text), &keyVaultSecret) == nil && keyVaultSecret.Value != "" {
			data = []byte(keyVaultSecret.Value)
			continue
		}
		if text = escapedLines.Replace(text); strings.Contains(text, "-----BEGIN ") {
			return pemBlocks(text)
		}
		var err error
		if data, err = decodeWrappedBase64(text); err != nil {
			break
		}
	}
	return nil, errNotCertificateFile()
}

// asciiText decodes a file whose meaning is all in ASCII. Dropping every other
// byte reads UTF-8, UTF-16 in either order and the code pages alike, with their
// byte-order marks, even where files of several encodings were joined.
func asciiText(data []byte) string {
	text := make([]byte, 0, len(data))
	for _, b := range data {
		if b > 0 && b < 0x80 {
			text = append(text, b)
		}
	}
	return string(text)
}

func decodeWrappedBase64(text string) ([]byte, error) {
	return base64.RawStdEncoding.DecodeString(toPlainBase64.Replace(strings.Join(strings.Fields(text), "")))
}

func pemBlocks(text string) ([]*pem.Block, error) {
	matches := pemBlock.FindAllStringSubmatch(text, -1)
	if len(matches) != strings.Count(text, "-----BEGIN ") {
		return nil, errDamagedCertificate()
	}
	blocks := make([]*pem.Block, len(matches))
	for i, m := range matches {
		b, body := &pem.Block{Type: m[1]}, m[2]
		if header := pemEncryption.FindStringSubmatch(body); header != nil {
			b.Headers = map[string]string{dekInfo: header[1]}
			body = strings.Replace(body, header[0], "", 1)
		}
		var err error
		if b.Bytes, err = decodeWrappedBase64(body); err != nil {
			return nil, errDamagedCertificate()
		}
		blocks[i] = b
	}
	return blocks, nil
}

// derBlocks labels a binary file, so that a lone certificate or key gets the
// same error as in PEM.
func derBlocks(der []byte) ([]*pem.Block, error) {
	if isPFX(der) {
		return []*pem.Block{{Type: "PKCS12", Bytes: der}}, nil
	}
	if _, err := x509.ParseCertificate(der); err == nil {
		return []*pem.Block{{Type: "CERTIFICATE", Bytes: der}}, nil
	}
	if parsePlainKey(der) != nil {
		return []*pem.Block{{Type: "PRIVATE KEY", Bytes: der}}, nil
	}
	return nil, errNotCertificateFile()
}

// isDER reports whether data starts as an ASN.1 sequence too long for one length byte.
func isDER(data []byte) bool {
	return len(data) > 8 && data[0] == 0x30 && data[1] >= 0x80 && data[1] <= 0x84
}

// isPFX looks for version 3 at the head of the sequence (RFC 7292, section 4).
func isPFX(data []byte) bool {
	return isDER(data) && bytes.HasPrefix(data[2+data[1]&0x7f:], []byte{0x02, 0x01, 0x03})
}

func errNotCertificateFile() error {
	return configError("the data is not a PFX or PEM certificate: give the file's contents, not its path or thumbprint")
}
