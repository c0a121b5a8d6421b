package agent_test

import (
	"context"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/agent"
	"github.com/entra/entra/internal/flowtest"
)

func TestOneCallIsOneTokenEventAndAnEventForEachRequest(t *testing.T) {
	for name, way := range ways {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			var mu sync.Mutex
			events := map[entra.EventKind]int{}
			blueprint := w.blueprint.App()
			blueprint.Observe = func(_ context.Context, e entra.Event) {
				mu.Lock()
				defer mu.Unlock()
				events[e.Kind]++
			}
			w.token(way(w, flowtest.Must(agent.App(blueprint, w.agent.ClientID()))), entra.Request{})
			assert.Equal(t, map[entra.EventKind]int{entra.EventToken: 1, entra.EventRequest: w.TokenRequestCount()}, events)
		})
	}
}
