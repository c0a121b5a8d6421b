package managed

import (
	"cmp"
	"strings"

	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
)

// selector is how a request names its identity. The values are part of stored keys.
type selector string

const (
	systemAssigned selector = "system"
	byClientID     selector = "client_id"
	byObjectID     selector = "object_id"
	byResourceID   selector = "resource_id"
)

// identity is the managed identity that a Config selects.
type identity struct {
	selector selector
	id       string // empty for the system-assigned identity
}

func identityOf(cfg Config) (identity, error) {
	var chosen []identity
	for _, candidate := range []identity{{byClientID, cfg.ClientID}, {byObjectID, cfg.ObjectID}, {byResourceID, cfg.ResourceID}} {
		if candidate.id != "" {
			chosen = append(chosen, candidate)
		}
	}
	if len(chosen) == 0 {
		return identity{selector: systemAssigned}, nil
	}
	if len(chosen) > 1 {
		return identity{}, fault.Config("managed: more than one of Config.ClientID, ObjectID and ResourceID is set: keep one, as each selects an identity")
	}
	return chosen[0].cleaned()
}

// cleaned refuses an ID that cannot be one. That includes a blank one, with which
// the endpoint would answer for another identity.
func (i identity) cleaned() (identity, error) {
	if i.selector == byResourceID {
		i.id = pasted.Trim(i.id)
		if !strings.HasPrefix(strings.ToLower(i.id), "/subscriptions/") {
			return identity{}, fault.Config(`managed: Config.ResourceID does not begin with "/subscriptions/": copy the ID from the identity's Properties page`)
		}
		return i, nil
	}
	i.id = authority.CleanID(i.id)
	if !authority.IsGUID(i.id) {
		field := "ClientID"
		if i.selector == byObjectID {
			field = "ObjectID"
		}
		return identity{}, fault.Config("managed: Config.%s is not a GUID: copy it from the identity's Overview page, or leave it empty for the system-assigned identity", field)
	}
	return i, nil
}

// owner names the identity in the cache. Every machine calls its system-assigned
// identity by the same name at the same address, so that one is named after the
// cache's instance, which no other process has.
func (i identity) owner(h host, tokens *cache.Cache) cache.Owner {
	space := cache.NewSpace(cache.App, "managed identity at "+h.address.String(), string(i.selector))
	return space.Owner(cmp.Or(strings.ToLower(i.id), tokens.Instance()), "")
}
