package authority

import (
	"context"
	"reflect"
	"strings"
)

// TenantList is the fixed list behind entra.OnlyTenants.
type TenantList struct {
	allowed map[string]bool

	// NotGUIDs are the entries that can match no token.
	NotGUIDs []string
}

// NewTenantList cleans ids. It refuses none, as entra.OnlyTenants returns no error.
func NewTenantList(ids []string) *TenantList {
	list := &TenantList{allowed: make(map[string]bool, len(ids))}
	for _, given := range ids {
		id, err := CleanTenant(given)
		if err == nil {
			list.allowed[id] = true
		}
		if err != nil || !IsGUID(id) {
			list.NotGUIDs = append(list.NotGUIDs, given)
		}
	}
	return list
}

// IsEmpty reports whether the list was given no entries.
func (l *TenantList) IsEmpty() bool { return len(l.allowed) == 0 && len(l.NotGUIDs) == 0 }

// Allows is an entra.TenantFilter.
func (l *TenantList) Allows(ctx context.Context, tenantID string) (bool, error) {
	if probe, ok := ctx.(*listProbe); ok {
		probe.found = l
	}
	return l.allowed[strings.ToLower(tenantID)], nil
}

// listProbe is a context in which Allows leaves its list.
type listProbe struct {
	context.Context
	found *TenantList
}

// TenantListOf returns the list whose Allows method filter is, or else nil. A filter
// is only a function, so calling it is the one way to its list. Its code is compared
// first, so that a user's own filter is never called with a made-up tenant.
func TenantListOf(filter func(context.Context, string) (bool, error)) *TenantList {
	if reflect.ValueOf(filter).Pointer() != reflect.ValueOf(new(TenantList).Allows).Pointer() {
		return nil
	}
	probe := &listProbe{Context: context.Background()}
	_, _ = filter(probe, "") // only the note that it leaves matters
	return probe.found
}
