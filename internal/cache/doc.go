// Package cache keeps one record of tokens for each owner, in memory and
// perhaps in a Store, and sees that one request serves all who miss.
//
// It rests on five ideas:
//
//  1. A change holds in memory whatever the Store does. It is a pure function
//     of a record (change.go), and so is the merge of two copies (merge.go).
//  2. An owner has at most one load and one save under way, which all its callers
//     share (load.go, save.go). One [status] says how each ended.
//  3. A caller decides how long to wait for them, never whether they happen. Its
//     waits add up to StoreTimeout at most (budget.go).
//  4. A copy that can sign out is not served unchecked for over a minute (recheck.go).
//  5. What fails is queued for a few workers, sign-outs first (retry.go).
//
// A hit reads an immutable [state] from a map that takes no lock (hit.go). All
// else goes through the owner's [openRecord]. token.go is a caller's way to a
// token, and fetch.go and lease.go are the shared request that it waits for.
package cache
