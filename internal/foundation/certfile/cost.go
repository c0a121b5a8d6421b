package certfile

import (
	"encoding/asn1"
	"errors"
)

// maxKDFCost limits the key derivation of a whole file, in rounds of PBKDF2.
// It takes a few seconds, and is over twice the cost of a PFX that has 600,000
// rounds for each of its three parts.
const maxKDFCost = 5_000_000

// checkKDFCost refuses a file whose password would take minutes or gigabytes to
// try. The decoders have no limit of their own, and cannot be interrupted.
// It cannot count parameters that are themselves encrypted.
func checkKDFCost(der []byte) error {
	if kdfCost(der, 0) > maxKDFCost {
		return errors.New("the certificate file asks for over 5 million rounds of key derivation: export it again with fewer")
	}
	return nil
}

// kdfCost adds up the work that a run of DER values asks for. Every scheme of
// PKCS #5, PKCS #12 and scrypt writes its salt and then its costs, so it looks
// for numbers after an octet string. The sum is a float, which cannot overflow
// into a small number.
func kdfCost(der []byte, depth int) (cost float64) {
	const deepest = 24 // the decoders look no deeper than 14
	if depth > deepest {
		return 0
	}
	for {
		var v asn1.RawValue
		var err error
		if der, err = asn1.Unmarshal(der, &v); err != nil {
			return cost
		}
		octets := v.Class == asn1.ClassUniversal && v.Tag == asn1.TagOctetString
		if octets {
			cost += costAfterSalt(der)
		}
		if octets || v.IsCompound {
			cost += kdfCost(v.Bytes, depth+1)
		}
	}
}

// costAfterSalt reads up to three numbers, and returns the higher of what they
// would cost as the parameters of PBKDF2 and as those of scrypt.
func costAfterSalt(der []byte) float64 {
	var numbers [3]float64
	for i := range numbers {
		var value int64
		rest, err := asn1.Unmarshal(der, &value)
		if err != nil {
			break
		}
		numbers[i], der = float64(max(value, 0)), rest
	}
	const hashSize, scryptWeight = 32, 4
	iterations, keyLength := numbers[0], numbers[1]
	asPBKDF2 := iterations * max(1, keyLength/hashSize)
	asScrypt := numbers[0] * numbers[1] * numbers[2] * scryptWeight // N, r and p
	return max(asPBKDF2, asScrypt)
}

// firstDER drops what follows the first value, such as a newline.
func firstDER(der []byte) []byte {
	var v asn1.RawValue
	if _, err := asn1.Unmarshal(der, &v); err != nil {
		return der
	}
	return v.FullBytes
}
