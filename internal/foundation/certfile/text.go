package certfile

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"regexp"
	"strings"

	"github.com/entra/entra/internal/foundation/pasted"
)

const dekInfo = "DEK-Info"

// PEM is read with these patterns because encoding/pem silently skips a block
// that was indented, joined to the next or put on one line. That happens in
// YAML, with cat and in environment variables.
var (
	pemBlock      = regexp.MustCompile(`(?s)-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END [A-Z0-9 ]+-----`)
	pemEncryption = regexp.MustCompile(`Proc-Type:\s*4,ENCRYPTED\s*DEK-Info:\s*(\S+)`)

	escapedLines  = strings.NewReplacer(`\r`, "\n", `\n`, "\n")
	toPlainBase64 = strings.NewReplacer("-", "+", "_", "/", "=", "")
)

// readBlocks takes the DER out of whatever it was saved in.
func readBlocks(data []byte) ([]*pem.Block, error) {
	if strings.TrimSpace(pasted.ASCII(data)) == "" {
		return nil, errors.New("the certificate file is empty: give the contents of a PFX or PEM file")
	}
	const layers = 3 // at most JSON, around base64, around PEM or DER
	for range layers {
		if isDER(data) {
			return derBlocks(data)
		}
		text := pasted.Trim(pasted.ASCII(data))
		if secret := keyVaultSecret(text); secret != "" {
			data = []byte(secret)
			continue
		}
		text = escapedLines.Replace(text)
		if strings.Contains(text, "-----BEGIN ") {
			return pemBlocks(text)
		}
		decoded, err := decodeWrappedBase64(text)
		if err != nil {
			break
		}
		data = decoded
	}
	return nil, errNotCertificateFile
}

// keyVaultSecret returns the value in the JSON of a Key Vault secret, or "" for other text.
func keyVaultSecret(text string) string {
	var secret struct{ Value string }
	if err := json.Unmarshal([]byte(text), &secret); err != nil {
		return ""
	}
	return secret.Value
}

func decodeWrappedBase64(text string) ([]byte, error) {
	return base64.RawStdEncoding.DecodeString(toPlainBase64.Replace(strings.Join(strings.Fields(text), "")))
}

func pemBlocks(text string) ([]*pem.Block, error) {
	matches := pemBlock.FindAllStringSubmatch(text, -1)
	if len(matches) != strings.Count(text, "-----BEGIN ") {
		return nil, errDamaged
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
			return nil, errDamaged
		}
		blocks[i] = b
	}
	return blocks, nil
}

// derBlocks labels a binary file, so that one with only a certificate or only
// a key gets the same error as in PEM.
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
	return nil, errNotCertificateFile
}

// isDER reports whether data starts as an ASN.1 sequence too long for one length byte.
func isDER(data []byte) bool {
	return len(data) > 8 && data[0] == 0x30 && data[1] >= 0x80 && data[1] <= 0x84
}

// isPFX looks for version 3 at the head of the sequence (RFC 7292, section 4).
func isPFX(data []byte) bool {
	if !isDER(data) {
		return false
	}
	lengthBytes := data[1] & 0x7f
	return bytes.HasPrefix(data[2+lengthBytes:], []byte{0x02, 0x01, 0x03})
}
