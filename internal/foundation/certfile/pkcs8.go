package certfile

import (
	"crypto"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"hash"
	"slices"

	"github.com/youmark/pkcs8"
	"golang.org/x/crypto/scrypt"
)

// This file reads the parameters of an encrypted PKCS #8 key, and hands them to
// the libraries that derive and decrypt. pkcs8.ParsePrivateKey would do both, but
// it knows two hashes only, and ignores the hash of a file that states a keyLength.

const (
	oidPBES2  = "1.2.840.113549.1.5.13"
	oidPBKDF2 = "1.2.840.113549.1.5.12"
	oidScrypt = "1.3.6.1.4.1.11591.4.11"
)

// pbkdf2Hashes has the pseudorandom functions of RFC 8018, appendix B.1, by OID.
var pbkdf2Hashes = map[string]func() hash.Hash{
	"":                    sha1.New, // the default
	"1.2.840.113549.2.7":  sha1.New,
	"1.2.840.113549.2.8":  sha256.New224,
	"1.2.840.113549.2.9":  sha256.New,
	"1.2.840.113549.2.10": sha512.New384,
	"1.2.840.113549.2.11": sha512.New,
	"1.2.840.113549.2.12": sha512.New512_224,
	"1.2.840.113549.2.13": sha512.New512_256,
}

// keyCiphers has every cipher that package pkcs8 can write a key with.
var keyCiphers = []pkcs8.Cipher{
	pkcs8.AES128CBC, pkcs8.AES192CBC, pkcs8.AES256CBC, pkcs8.TripleDESCBC,
	pkcs8.AES128GCM, pkcs8.AES192GCM, pkcs8.AES256GCM,
}

var errKeyParameters = errors.New("its parameters cannot be read")

func decryptPKCS8(der []byte, password string) (crypto.PrivateKey, error) {
	if err := checkKDFCost(der); err != nil {
		return nil, err
	}
	plain, err := decryptPBES2(der, password)
	if err != nil {
		return nil, cannotDecrypt(err)
	}
	key, err := x509.ParsePKCS8PrivateKey(plain) // which ignores the padding after the key
	if err != nil {
		return nil, wrongPassword(password)
	}
	return key, nil
}

// decryptPBES2 follows RFC 8018, section 6.2.2. A wrong password gives noise, not an error.
func decryptPBES2(der []byte, password string) ([]byte, error) {
	var info struct {
		Scheme     pkix.AlgorithmIdentifier
		Ciphertext []byte
	}
	if _, err := asn1.Unmarshal(der, &info); err != nil {
		return nil, errKeyParameters
	}
	if info.Scheme.Algorithm.String() != oidPBES2 {
		return nil, errors.New("its scheme is not PBES2")
	}
	var params struct{ KDF, Cipher pkix.AlgorithmIdentifier }
	if _, err := asn1.Unmarshal(info.Scheme.Parameters.FullBytes, &params); err != nil {
		return nil, errKeyParameters
	}
	cipher, iv, err := readKeyCipher(params.Cipher)
	if err != nil {
		return nil, err
	}
	var key []byte
	switch params.KDF.Algorithm.String() {
	case oidPBKDF2:
		key, err = deriveByPBKDF2(params.KDF.Parameters.FullBytes, password, cipher.KeySize())
	case oidScrypt:
		key, err = deriveByScrypt(params.KDF.Parameters.FullBytes, password, cipher.KeySize())
	default:
		err = fmt.Errorf("its key derivation is %s", params.KDF.Algorithm)
	}
	if err != nil {
		return nil, err
	}
	return cipher.Decrypt(key, iv, info.Ciphertext)
}

func readKeyCipher(id pkix.AlgorithmIdentifier) (cipher pkcs8.Cipher, iv []byte, err error) {
	i := slices.IndexFunc(keyCiphers, func(c pkcs8.Cipher) bool { return c.OID().Equal(id.Algorithm) })
	if i < 0 {
		return nil, nil, fmt.Errorf("its cipher is %s", id.Algorithm)
	}
	if _, err := asn1.Unmarshal(id.Parameters.FullBytes, &iv); err != nil {
		return nil, nil, errKeyParameters
	}
	return keyCiphers[i], iv, nil
}

// deriveByPBKDF2 reads the parameters of RFC 8018, appendix A.2.
func deriveByPBKDF2(der []byte, password string, keySize int) ([]byte, error) {
	var params struct {
		Salt       []byte
		Iterations int
		KeyLength  int                      `asn1:"optional"`
		PRF        pkix.AlgorithmIdentifier `asn1:"optional"`
	}
	if _, err := asn1.Unmarshal(der, &params); err != nil {
		return nil, errKeyParameters
	}
	if err := checkKeyLength(params.KeyLength, keySize); err != nil {
		return nil, err
	}
	newHash, known := pbkdf2Hashes[params.PRF.Algorithm.String()]
	if !known {
		return nil, fmt.Errorf("its hash is %s", params.PRF.Algorithm)
	}
	return pbkdf2.Key(newHash, password, params.Salt, params.Iterations, keySize)
}

// deriveByScrypt reads the parameters of RFC 7914, section 7.1.
func deriveByScrypt(der []byte, password string, keySize int) ([]byte, error) {
	var params struct {
		Salt      []byte
		N, R, P   int
		KeyLength int `asn1:"optional"`
	}
	if _, err := asn1.Unmarshal(der, &params); err != nil {
		return nil, errKeyParameters
	}
	if err := checkKeyLength(params.KeyLength, keySize); err != nil {
		return nil, err
	}
	return scrypt.Key([]byte(password), params.Salt, params.N, params.R, params.P, keySize)
}

// checkKeyLength refuses a keyLength that is not the cipher's, as OpenSSL does.
// Zero means that the file states none.
func checkKeyLength(stated, keySize int) error {
	if stated != 0 && stated != keySize {
		return fmt.Errorf("its keyLength is %d, but its cipher takes %d bytes", stated, keySize)
	}
	return nil
}
