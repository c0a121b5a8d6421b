package simulation

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"
)

// A record is what the checks need of "A record's value" in the manual.
type record struct {
	Epoch     unixNano `json:"epoch"`
	SignedOut bool     `json:"signed_out"`
	Grant     struct {
		RefreshToken string   `json:"refresh_token"`
		Sessions     []string `json:"sessions"`
	} `json:"grant"`
	Leases []struct {
		Holder string   `json:"holder"`
		Until  unixNano `json:"until"`
	} `json:"leases"`
}

type unixNano int64

func (n unixNano) moment() moment { return time.Unix(0, int64(n)).Sub(origin) }

// parseRecord reads an unsealed record of version 1. Nil gives an empty record.
func parseRecord(value []byte) (record, error) {
	var r record
	if value == nil {
		return r, nil
	}
	text, ok := bytes.CutPrefix(value, []byte("entra\x01P"))
	if !ok {
		return r, fmt.Errorf("the record begins with %.7q, which is not version 1", value)
	}
	err := json.Unmarshal(text, &r)
	return r, err
}
