package auth

import (
	"context"
	"crypto/hmac"
	"strings"
	"sync"
	"time"
)

// rereadAfter spares the password file a read for each request.
const rereadAfter = time.Second

// ownAccount judges callers that use the gateway's own user name. Their typos
// would otherwise lock the account, and stop the changes for everyone.
type ownAccount struct {
	cluster Cluster

	mu       sync.Mutex
	password *digest
	readAt   time.Time
}

// isNamedBy is generous, because CUCM may ignore case and spaces in a user name.
func (o *ownAccount) isNamedBy(l *login) bool {
	return l.cookie == nil && o.cluster.User != "" && strings.EqualFold(strings.TrimSpace(l.user), o.cluster.User)
}

func (o *ownAccount) check(ctx context.Context, password string) *Denial {
	given := digestOf(password)
	switch want := o.current(); {
	case want == nil:
		return unavailable("the gateway cannot read its own password to compare: try again later")
	case !hmac.Equal(given[:], want[:]), o.cluster.Refused != nil && o.cluster.Refused(ctx, password):
		return errPassword
	}
	return nil
}

// current keeps the last password while its file is being saved.
func (o *ownAccount) current() *digest {
	o.mu.Lock()
	defer o.mu.Unlock()
	if time.Since(o.readAt) >= rereadAfter {
		if password, err := o.cluster.Password(); err == nil && password != "" {
			o.password, o.readAt = new(digestOf(password)), time.Now()
		}
	}
	return o.password
}
