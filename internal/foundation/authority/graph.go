package authority

import "slices"

// GraphURLs returns the origins of Microsoft Graph in the cloud of a resolved s,
// with the usual one first. The caller must not change the list.
func (s Spec) GraphURLs() []string {
	// At can name a cloud's login host without In.
	if cloud, ok := CloudAt(s.Base); ok {
		return clouds[cloud].graph
	}
	return clouds[s.Cloud].graph
}

// IsGraphURL reports whether origin is that of Microsoft Graph in any cloud.
func IsGraphURL(origin string) bool {
	return slices.ContainsFunc(clouds[:], func(c cloud) bool { return slices.Contains(c.graph, origin) })
}
