package auth

import (
	"context"
	"errors"
	"net/http"
)

// This file is about CUCM's services other than AXL, such as RisPort. Each has
// roles of its own, and UDS answers some requests without looking at the
// password. So their answers prove little, and AXL stays the judge of a
// credential: if it says that only its role is missing, the credential is right.

// AdmitService is AdmitSOAP for a service other than AXL.
func (g *Gate) AdmitService(ctx context.Context, c Credentials, cluster string) error {
	_, err := g.AdmitSOAP(ctx, c, cluster)
	return ignoreNoRole(err)
}

// AdmitServiceForward is AdmitForward for a service other than AXL. The caller
// reports CUCM's answer to ServiceForwarded, or else ends ctx.
func (g *Gate) AdmitServiceForward(ctx context.Context, c Credentials, cluster string) error {
	return g.admitForward(ctx, c, cluster, ignoreNoRole)
}

func ignoreNoRole(err error) error {
	if errors.Is(err, errNoRole) {
		return nil
	}
	return err
}

// ServiceForwarded is Forwarded for a service other than AXL. A 401 refuses
// nothing by itself, but has AXL judge the credentials before their next use.
func (g *Gate) ServiceForwarded(c Credentials, cluster string, o Outcome) {
	r := g.realm(cluster)
	if r == nil {
		return
	}
	opened := newSessionIn(o, c)
	refused := o.Status == http.StatusUnauthorized && opened == nil
	if c.session != nil && (refused || opened != nil) {
		r.verdicts.forceRecheck(c.session)
	}
	if c.password == nil {
		return
	}

	t := r.trialOf(c.password)
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case refused:
		r.suspect(t, c.password)
	case opened != nil:
		r.confirm(t, c.password, opened)
	}
	t.release(t.pending)
}
