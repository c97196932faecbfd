package mirror

import (
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
)

const (
	// uuidFailureLimit is how many objects in a row CUCM must return by their keys,
	// and not by their uuids, before keys are tried first.
	uuidFailureLimit = 3
	// uuidEvidenceAge is how long it is assumed that gets by uuid go on working, or failing.
	uuidEvidenceAge = time.Minute
)

// errOtherObject says that a get by keys found an object with another uuid.
var errOtherObject = errors.New("its name now belongs to another object")

// uuidGets knows for each type whether CUCM answers gets by uuid. One release is
// reported to fail them for objects that it lists, and returns by name.
type uuidGets struct {
	logger *slog.Logger

	mu    sync.Mutex
	types map[string]uuidEvidence
}

type uuidEvidence struct {
	// worked is when a get by uuid last returned an object.
	worked time.Time
	// failures counts the objects since then that only a get by keys returned.
	failures int
	// retryAt is when a get by uuid is next tried first, while they are failing.
	retryAt time.Time
}

func newUUIDGets(logger *slog.Logger) *uuidGets {
	return &uuidGets{logger: logger, types: map[string]uuidEvidence{}}
}

// noteSuccess records that a get by uuid returned its object.
func (u *uuidGets) noteSuccess(objectType string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.types[objectType].failures >= uuidFailureLimit {
		u.logger.Info("CUCM answers gets by uuid again", "type", objectType)
	}
	u.types[objectType] = uuidEvidence{worked: time.Now()}
}

// noteFailure records that a get by uuid failed for an object that a get by keys returned.
func (u *uuidGets) noteFailure(objectType string, err error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	failures := u.types[objectType].failures + 1
	if failures == uuidFailureLimit {
		u.logger.Warn("CUCM fails gets by uuid for objects that it has, so they are fetched by name", "type", objectType, "error", err)
	}
	u.types[objectType] = uuidEvidence{failures: failures, retryAt: time.Now().Add(uuidEvidenceAge)}
}

// working reports whether a get by uuid has worked lately, and none has wrongly failed since.
func (u *uuidGets) working(objectType string) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return time.Since(u.types[objectType].worked) < uuidEvidenceAge
}

// failing reports whether a fault from a get by uuid says nothing about its object.
func (u *uuidGets) failing(objectType string) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.types[objectType].failures >= uuidFailureLimit
}

// keysFirst reports whether the next get should go by keys, to spare a call that
// would fail. Now and then it says no, which shows when CUCM has been mended.
func (u *uuidGets) keysFirst(objectType string) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	evidence := u.types[objectType]
	if evidence.failures < uuidFailureLimit {
		return false
	}
	if time.Now().Before(evidence.retryAt) {
		return true
	}
	evidence.retryAt = time.Now().Add(uuidEvidenceAge)
	u.types[objectType] = evidence
	return false
}

// keysOf returns the keys by which a get finds the object with that name, or nil
// if there are none.
func keysOf(t axl.Type, name string) map[string]string {
	keys, err := t.KeysFor(name)
	if name == "" || err != nil {
		return nil
	}
	return keys
}

// refused reports whether CUCM answered a get or a list, but not with what was asked for.
// Another way of asking may then help, which it would not after a timeout or a throttle.
func refused(err error) bool {
	_, isFault := errors.AsType[*axl.Fault](err)
	return (isFault && !axl.Throttled(err)) || errors.Is(err, errOtherObject)
}

// nameIsWrong reports whether a get by keys showed that the object does not have that name.
func nameIsWrong(err error) bool {
	return axl.MaybeNotFound(err) || errors.Is(err, errOtherObject)
}
