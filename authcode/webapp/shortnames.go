package webapp

import (
	"bytes"
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// shortNames renames the JSON members of frontchannel.Pending in an attempt's
// cookie, so that a small slot has room for the return address. A member that is
// not listed keeps its name. These are part of the stored format: never change one.
var shortNames = map[string]string{
	"client":         leftOut, // the cookie's seal binds it to the client
	"redirect_uri":   leftOut, // and to the redirect URI
	"response_type":  leftOut, // it matters only to a hybrid flow
	"began":          "b",
	"nonce":          "n",
	"verifier":       "v",
	"scopes":         "sc",
	"claims":         "c",
	"tenant":         "tn",
	"policy":         "p",
	"account":        "a",
	"account_policy": "ap",
	"max_age":        "m",
}

// leftOut is the new name of a member that is not stored.
const leftOut = "-"

// longNames undoes shortNames.
var longNames = func() map[string]string {
	names := map[string]string{}
	for long, short := range shortNames {
		if short != leftOut {
			names[short] = long
		}
	}
	return names
}()

// longAttempt is an attempt without the two methods below, so its JSON has the long names.
type longAttempt attempt

// MarshalJSON writes the stored format.
func (a attempt) MarshalJSON() ([]byte, error) {
	long, err := marshalUnescaped(longAttempt(a))
	if err != nil {
		return nil, err
	}
	return renameMembers(long, shortNames)
}

// UnmarshalJSON reads the stored format.
func (a *attempt) UnmarshalJSON(short []byte) error {
	long, err := renameMembers(short, longNames)
	if err != nil {
		return err
	}
	return json.Unmarshal(long, (*longAttempt)(a))
}

// renameMembers renames the top-level members of a JSON object, and keeps their order and values.
func renameMembers(data []byte, newNames map[string]string) ([]byte, error) {
	object := gjson.ParseBytes(data)
	if !object.IsObject() {
		return nil, errors.New("webapp: an attempt's JSON is not an object")
	}
	var members []string
	for name, value := range object.ForEach {
		newName, listed := newNames[name.Str]
		if !listed {
			newName = name.Str
		}
		if newName != leftOut {
			members = append(members, strconv.Quote(newName)+":"+value.Raw)
		}
	}
	return []byte("{" + strings.Join(members, ",") + "}"), nil
}

// marshalUnescaped is json.Marshal without HTML escapes, with which each & of a
// return address would take six bytes.
func marshalUnescaped[T any](value T) ([]byte, error) {
	var data bytes.Buffer
	encoder := json.NewEncoder(&data)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	return bytes.TrimSpace(data.Bytes()), nil
}
