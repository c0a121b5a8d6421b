package claims

// Size is the most bytes that the claims hold beside the token and its payload.
// A string shares the payload's memory unless it had an escape or was joined, but
// to be safe every string is counted.
func (s *Set) Size() int {
	const stringHeader = 16
	size := 0
	for _, text := range []string{
		s.Header.KeyID, s.Header.Nonce, s.Issuer, s.Subject, s.TenantID, s.ObjectID, s.Version,
		s.CallingApp, s.IDType, s.Use, s.Type, s.Name, s.Username, s.Email, s.Policy,
		s.SessionID, s.LoginHint, s.Nonce, s.CodeHash, s.AccessTokenHash, s.Agent.Parent,
	} {
		size += len(text)
	}
	for _, list := range [][]string{s.Audience, s.Scopes, s.Roles, s.Groups, s.AuthContexts} {
		size += cap(list) * stringHeader
		for _, text := range list {
			size += len(text)
		}
	}
	return size
}
