package errcode

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
)

// everyRefusal returns each numbered row's codes with each OAuth error, and the errors alone.
func everyRefusal() []Refusal {
	var refusals []Refusal
	for _, oauth := range slices.Concat(unnumbered, oauthCodes) {
		for _, code := range oauth.codes {
			refusals = append(refusals, Refusal{Code: code, Description: oauth.text}, Refusal{Code: code, Claims: "{}"})
			for _, row := range serviceCodes {
				for _, serviceCode := range row.codes {
					refusals = append(refusals, Refusal{Code: code, ServiceCode: serviceCode, Description: row.text})
				}
			}
		}
	}
	return refusals
}

func TestAnAppsOwnGrantNeverTurnsToAUser(t *testing.T) {
	for _, r := range everyRefusal() {
		assert.Contains(t, []error{ErrDenied, ErrInvalidClient, ErrUnavailable}, r.Meaning(ClientCredentials).Kind, "%+v", r)
	}
}

func TestOnlyAPasswordCanBeWrong(t *testing.T) {
	for _, r := range everyRefusal() {
		for _, grant := range []Grant{OnBehalfOf, Refresh, AuthorizationCode, DeviceCode, Redirect, Other} {
			assert.NotErrorIs(t, r.Meaning(grant), ErrBadPassword, "%+v", r)
		}
	}
}

func TestNoRowIsHiddenByAnEarlierOne(t *testing.T) {
	for _, rules := range [][]rule{serviceCodes, subCodes, unnumbered, oauthCodes} {
		taken := map[string]Grant{}
		for _, row := range rules {
			for _, code := range row.codes {
				assert.NotZero(t, row.grants&^taken[code], code)
				if row.text == "" && row.when == nil {
					taken[code] |= row.grants
				}
			}
		}
	}
}
