// Package simulation tests the promises of docs/cache.md under partial faults.
// It has tests only, and they use the public API only.
//
// A seed gives a plan: a few instances that share one Store, ten minutes of
// calls and restarts, and the faults of the Store and the service. The plan
// runs on the clock of testing/synctest. Then the faults end, and every owner
// is asked for once more.
//
// Nothing is judged during the run. The callers, the Store and the service each
// write what really happened into a history, and the checks read it afterwards.
// They know the cache only from the manual, which includes the format of a
// record. A run of many seeds also fails if some promise was never put to the test.
//
//	go test ./tokencache/internal/simulation                  a few seeds
//	go test ./tokencache/internal/simulation -v -seeds 10000  many, with counts
//	go test ./tokencache/internal/simulation -v -seed 42      one, with its trace
//
// Add -owner NAME to see one owner's part of the trace. A seed fixes the plan,
// but not Go's scheduler or the cache's own random pauses, so a rare failure
// may need -count to show again.
package simulation
