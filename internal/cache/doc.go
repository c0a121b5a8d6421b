// Package cache keeps tokens in memory and, if the user gives one, in a Store
// that processes share. Callers that miss together share one request.
//
// An [Owner] is whose tokens they are: a user, a web session, an assertion or an
// app. Each owner has one [record], with its sign-in, if it has one, and an access
// token for each [Variant]. A sign-out replaces the record with a tombstone, which
// is a record that says only when the sign-out happened.
//
// Three kinds of work run in the background. A load reads a record from the
// Store, a save writes one to it, and a fetch asks the service for a token.
//
// The design rests on five ideas:
//
//  1. A change takes effect in memory whatever the Store does. It is a pure function
//     of a record (change.go), and so is the merge of two copies (merge.go).
//  2. An owner has at most one load and one save under way, which all its callers
//     share (load.go, save.go). A [status] says how each ended.
//  3. A caller decides how long to wait for them, never whether they happen. Its
//     waits add up to StoreTimeout at most (budget.go).
//  4. Another process may sign a user out, so a copy of a sign-in that is a minute
//     old is not served until the Store has been asked again (recheck.go).
//  5. Loads and saves that fail are retried by a few workers, sign-outs first (retry.go).
//
// A hit reads an immutable [state] from a map that takes no lock (hit.go).
// Everything else goes through the owner's [openRecord]. To follow a miss, read
// token.go for the caller's side, fetch.go for the shared request, and acquire.go
// for the lease that keeps other processes from sending it too.
package cache
