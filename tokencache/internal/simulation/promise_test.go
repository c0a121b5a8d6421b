package simulation

import "fmt"

// A promise is something that the manual says of the cache.
type promise string

const (
	rightToken      promise = "a token or session is the owner's, for the tenant and scope asked for"
	neverExpired    promise = "a token is never served after its expiry, or its assertion's"
	bypassIsNoHit   promise = "ForceRefresh and Claims get a new token"
	claimsReplace   promise = "the token for Claims replaces the cached one"
	sharedRequest   promise = "with a healthy Store, callers that miss together share one request"
	calmCallsWork   promise = "with a healthy Store and service, a call does not fail"
	withinMaxBytes  promise = "memory stays within MaxBytes"
	oldCopyIsRead   promise = "a copy over a minute old is served only after a read"
	deadlineIsKept  promise = "a caller whose context ends gets that error, and the read goes on"
	failedReadSpare promise = "after a failed read, callers with a copy do not wait"
	freshCopyIsHit  promise = "callers with a recently confirmed copy do not wait"
	appsNeverWait   promise = "an app or assertion with a valid token does not wait for the Store"
	validTokenWorks promise = "a valid token in memory does not fail, and waits only for its read and renewal"
	storeAddsLittle promise = "the Store adds at most StoreTimeout to a call"
	signOutAtHome   promise = "a sign-out holds at once on its own instance"
	storedSignOut   promise = "a stored sign-out holds within a minute wherever its key can be read"
	pendingSignOut  promise = "a pending sign-out holds everywhere within a minute of the Store's return"
	signOutHonest   promise = "a sign-out that reports no error is stored"
	storedOnReturn  promise = "with a healthy Store, a sign-in, rotation or sign-out is stored before its call returns"
	pendingIsStored promise = "a pending write is stored when the Store returns, unless its loss is reported"
	signOutKeptLast promise = "a sign-out is dropped only if pending sign-outs alone pass MaxBytes"
	flushIsHonest   promise = "Flush returns nil only if all is stored, or an earlier Flush reported the loss"
	flushRecovers   promise = "with a healthy Store, Flush fails only once for a loss"
	noSignInLost    promise = "no sign-in is lost"
)

var promises = []promise{
	rightToken, neverExpired, bypassIsNoHit, claimsReplace, sharedRequest, calmCallsWork, withinMaxBytes,
	oldCopyIsRead, deadlineIsKept, failedReadSpare, freshCopyIsHit, appsNeverWait, validTokenWorks, storeAddsLittle,
	signOutAtHome, storedSignOut, pendingSignOut, signOutHonest,
	storedOnReturn, pendingIsStored, signOutKeptLast, flushIsHonest, flushRecovers, noSignInLost,
}

// A verdict is what the checks found in one run.
type verdict struct {
	*world

	// tested counts the cases in which a careless cache could have broken each promise.
	tested map[promise]int
	broken map[promise][]string
}

func judge(w *world) *verdict {
	v := &verdict{w, map[promise]int{}, map[promise][]string{}}
	for _, c := range w.calls {
		if c.outlivedProcess() {
			continue
		}
		v.checkMemory(c)
		if c.kind == flushCall {
			continue
		}
		v.checkToken(c)
		v.checkCalmCall(c)
		v.checkStoreTime(c)
		if c.asksForOwner() {
			v.checkOldCopy(c)
			v.checkDeadline(c)
			v.checkHit(c)
			v.checkSignOuts(c)
			v.checkSignInKept(c)
		}
	}
	for _, o := range w.owners {
		v.checkSharing(o)
	}
	v.checkWrites()
	return v
}

// expect notes that a promise was broken unless it was kept. The subject is the
// call or request that shows it.
func (v *verdict) expect(p promise, kept bool, subject fmt.Stringer, format string, args ...any) {
	if !kept {
		v.broken[p] = append(v.broken[p], subject.String()+": "+fmt.Sprintf(format, args...))
	}
}

// countIf counts a case that was a real test of a promise.
func (v *verdict) countIf(p promise, hard bool) {
	if hard {
		v.tested[p]++
	}
}
