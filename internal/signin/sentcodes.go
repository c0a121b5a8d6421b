package signin

import (
	"crypto/sha256"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/frontchannel"
)

const (
	// maxCodes is how many codes are sent for one attempt. Anyone can begin an
	// attempt and make up codes, and each is sent with the app's credential.
	maxCodes = 3

	// maxAttempts is how many attempts a flow remembers the codes of.
	maxAttempts = 100_000
)

// ErrCodeSent is the cause once a code may have reached the service, whatever came
// of it, or when an attempt has had all the codes that it may. Only a new attempt helps.
var ErrCodeSent = errors.New("the code was sent already")

// errUsedUp is the kind of error for a code that add refuses. It has both kinds that
// a caller may look for: the service reports a spent code as ErrInteractionRequired,
// and the flows report a completed attempt as ErrExpired.
var errUsedUp = errors.Join(ErrCodeSent, entra.ErrInteractionRequired, entra.ErrExpired)

// digest stands for a nonce or a code, so that memory holds no secret and no long input.
type digest [16]byte

func digestOf(text string) digest {
	sum := sha256.Sum256([]byte(text))
	return digest(sum[:])
}

// sentCodes remembers which codes this process has sent for each attempt.
type sentCodes struct {
	mu      sync.Mutex
	byNonce *bounded.Map[digest, []digest]
}

func newSentCodes() *sentCodes {
	return &sentCodes{byNonce: bounded.New[digest, []digest](maxAttempts)}
}

// add records a code that is about to be sent, or says why it must not be.
func (s *sentCodes) add(pkg string, attempt frontchannel.Pending, code string) error {
	nonce, added := digestOf(attempt.Nonce), digestOf(code)
	s.mu.Lock()
	defer s.mu.Unlock()
	codes, _ := s.byNonce.Get(nonce)
	if slices.Contains(codes, added) {
		return fault.New(errUsedUp, "%s: the code was sent already, and works only once: begin again", pkg)
	}
	if len(codes) >= maxCodes {
		return fault.New(errUsedUp, "%s: %d codes were sent for this attempt already: begin again", pkg, maxCodes)
	}
	s.byNonce.Put(nonce, append(codes, added), weightOf(attempt))
	return nil
}

// remove undoes add for a code that never left this machine.
func (s *sentCodes) remove(attempt frontchannel.Pending, code string) {
	nonce, removed := digestOf(attempt.Nonce), digestOf(code)
	s.mu.Lock()
	defer s.mu.Unlock()
	codes, _ := s.byNonce.Get(nonce)
	codes = slices.DeleteFunc(codes, func(d digest) bool { return d == removed })
	s.byNonce.Put(nonce, codes, weightOf(attempt))
}

// weightOf keeps an attempt's codes for as long as it can be completed.
func weightOf(attempt frontchannel.Pending) bounded.Weight {
	return bounded.Weight{Cost: 1, Until: time.Unix(attempt.Began, 0).Add(frontchannel.AttemptLife + time.Minute)}
}

// afterSending returns a copy of err that also has the cause ErrCodeSent.
func afterSending(err error) error {
	e, ok := errors.AsType[*entra.Error](err)
	if !ok {
		return errors.Join(err, ErrCodeSent)
	}
	marked := *e
	marked.Err = errors.Join(e.Err, ErrCodeSent)
	return &marked
}
