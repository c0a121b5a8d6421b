// Package fold searches and joins lists of names without regard to case, as the service does.
package fold

import (
	"slices"
	"strings"
)

// Index returns the position of s in list, or -1.
func Index(list []string, s string) int {
	return slices.IndexFunc(list, func(v string) bool { return strings.EqualFold(v, s) })
}

// Contains reports whether s is in list.
func Contains(list []string, s string) bool { return Index(list, s) >= 0 }

// Union returns a new list with the members of all the lists, in order and once each.
func Union(lists ...[]string) []string {
	var all []string
	for _, s := range slices.Concat(lists...) {
		if !Contains(all, s) {
			all = append(all, s)
		}
	}
	return all
}
