package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// trace tells the history in the order of time. A name limits it to that owner.
func (w *world) trace(name string) string {
	type line struct {
		at   moment
		text string
	}
	var lines []line
	add := func(at moment, text string) { lines = append(lines, line{at, text}) }
	addKey := func(label, key string) {
		history := w.store.history(key)
		for _, s := range history.calls {
			add(s.start, fmt.Sprintf("    %v %s %s (key %d) %s", s.span, s.process.name, label, history.number, w.describe(s)))
		}
	}

	for _, f := range w.storeFaults {
		add(f.start, "FAULT "+f.String())
	}
	for _, f := range w.serviceFaults {
		add(f.start, "FAULT "+f.String())
	}
	for _, p := range w.processes {
		add(p.stoppedAt(), fmt.Sprintf("STOP %s %s %+v", seconds(p.stoppedAt()), p.name, p.last))
		for _, c := range p.flushes {
			add(c.start, c.String())
		}
	}
	indexes := map[string]bool{}
	for _, o := range w.owners {
		if name != "" && name != o.name {
			continue
		}
		for _, c := range o.calls {
			add(c.start, c.String())
		}
		for _, c := range o.signOuts {
			if c.owner != o {
				add(c.start, fmt.Sprintf("%v, which may end %s", c, o.name))
			}
		}
		for _, x := range o.exchanges {
			add(x.start, "  "+x.String())
		}
		addKey(o.name, o.key)
		if o.sid != "" && !indexes[o.sid] {
			indexes[o.sid] = true
			addKey(o.sid, keyByID(logoutIndex, o.sid))
		}
	}
	slices.SortStableFunc(lines, func(a, b line) int { return cmp.Compare(a.at, b.at) })

	var text strings.Builder
	fmt.Fprintf(&text, "%+v\n", w.settings)
	for _, l := range lines {
		text.WriteString(l.text + "\n")
	}
	return text.String()
}

func (s settings) String() string {
	return fmt.Sprintf("seed %d: %d instances, StoreTimeout %s, MaxBytes %d, tokens of %s, single-use refresh tokens %t",
		s.seed, s.instances, s.storeTimeout, s.maxBytes, s.tokenLife, s.singleUse)
}

func (c *call) String() string {
	words := []string{c.span.String(), c.process.name, string(c.kind)}
	if c.owner != nil {
		words = append(words, c.owner.name)
	}
	if c.kind == tokenCall {
		words = append(words, c.variant.String())
	}
	if c.force {
		words = append(words, "ForceRefresh")
	}
	if c.claims != "" {
		words = append(words, "Claims")
	}
	if c.deadline != never {
		words = append(words, "until "+seconds(c.deadline))
	}
	result, _, _ := strings.Cut(c.token.AccessToken, "|")
	if c.err != nil {
		result = c.err.Error()
	}
	return fmt.Sprintf("[%s: %s]", strings.Join(words, " "), cmp.Or(result, "ok"))
}

func (v variant) String() string {
	if v.tenant == guestTenant {
		return v.scope + " as a guest"
	}
	return v.scope
}

func (x *exchange) String() string {
	result := "refused"
	switch {
	case x.delivered:
		result = "issued"
	case x.issued:
		result = "issued, but not received"
	case x.effect == serviceFails, x.effect == serviceHangs:
		result = "the service " + string(x.effect)
	}
	return fmt.Sprintf("[%v %s request %d for %s %v: %s]", x.span, x.process.name, x.number, x.owner.name, x.variant, result)
}

func (w *world) describe(s *storeCall) string {
	words := []string{"Get"}
	if s.write {
		words = []string{"Swap"}
	}
	if s.effect != storeWorks {
		words = append(words, "("+string(s.effect)+")")
	}
	if !s.answered {
		words = append(words, "no answer")
	}
	v := s.version
	if v == nil {
		return strings.Join(append(words, "nothing"), " ")
	}
	if v.Epoch != 0 {
		words = append(words, "epoch "+seconds(v.Epoch.moment()))
	}
	if v.SignedOut {
		words = append(words, "tombstone")
	}
	if v.Grant.RefreshToken != "" {
		words = append(words, v.Grant.RefreshToken)
	}
	if len(v.Grant.Sessions) > 0 {
		words = append(words, fmt.Sprint(len(v.Grant.Sessions), " sessions"))
	}
	for _, lease := range v.Leases {
		words = append(words, fmt.Sprintf("lease of %s until %s", w.store.holders[lease.Holder].name, seconds(lease.Until.moment())))
	}
	return strings.Join(append(words, "written at "+seconds(v.start)), " ")
}
