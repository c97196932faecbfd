package soapcompat

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/cnfgw/cnfgw/queue"
)

// maxReads bounds a cluster's reads in progress, each of which may load a few
// megabytes from the store.
const maxReads = 4

type cluster struct {
	name     string
	log      *queue.Log
	reads    chan struct{}
	upstream *upstream // nil if nothing is passed on
	writers  *writers
}

// read is Reader.Read in one of the cluster's slots. take must not wait for a
// caller: a stalled one would keep the slot from the others.
func (c *cluster) read(ctx context.Context, r *queue.Reader, limit int, take func(*queue.Entry) bool) (more bool, err error) {
	select {
	case c.reads <- struct{}{}:
		defer func() { <-c.reads }()
		return r.Read(ctx, limit, take)
	case <-ctx.Done():
		return false, ctx.Err()
	}
}

// router finds the cluster that a request is for.
type router struct {
	byName, byHost map[string]*cluster
	fallback       *cluster // nil if there are several clusters and none is "default"
}

func newRouter(clusters []Cluster) (router, error) {
	rt := router{byName: map[string]*cluster{}, byHost: map[string]*cluster{}}
	if len(clusters) == 0 {
		return rt, errors.New("SOAP needs at least one cluster")
	}
	for _, given := range clusters {
		switch {
		case given.Name == "" || strings.Contains(given.Name, "/"):
			return rt, fmt.Errorf("cluster name %q cannot be part of a path", given.Name)
		case rt.byName[given.Name] != nil:
			return rt, fmt.Errorf("two clusters are named %q", given.Name)
		case given.Log == nil:
			return rt, fmt.Errorf("cluster %q has no log", given.Name)
		}
		cucm, err := newUpstream(given)
		if err != nil {
			return rt, fmt.Errorf("cluster %q: %w", given.Name, err)
		}
		c := &cluster{name: given.Name, log: given.Log, reads: make(chan struct{}, maxReads), upstream: cucm, writers: newWriters()}
		rt.byName[c.name] = c
		if c.name == "default" || len(clusters) == 1 {
			rt.fallback = c
		}
		for _, host := range given.Hosts {
			name := hostName(host)
			if name == "" {
				return rt, fmt.Errorf("cluster %q has an empty host name", c.name)
			}
			if other := rt.byHost[name]; other != nil && other != c {
				return rt, fmt.Errorf("clusters %q and %q both have the host name %q", other.name, c.name, name)
			}
			rt.byHost[name] = c
		}
	}
	return rt, nil
}

func (rt router) pick(r *http.Request) (*cluster, error) {
	path := strings.TrimSuffix(r.URL.Path, "/")
	if strings.Contains(strings.ToLower(r.URL.RawPath), "%2f") {
		path = "" // a proxy in front would read other segments than we do
	}
	if path == "/axl" {
		if c := rt.byHost[hostName(r.Host)]; c != nil {
			return c, nil
		}
		if rt.fallback == nil {
			return nil, fmt.Errorf("no cluster has the host name %.100q: use /clusters/NAME/axl/", hostName(r.Host))
		}
		return rt.fallback, nil
	}
	rest, underClusters := strings.CutPrefix(path, "/clusters/")
	name, service, _ := strings.Cut(rest, "/")
	if !underClusters || service != "axl" {
		return nil, errors.New("AXL is at /axl/ and /clusters/NAME/axl/")
	}
	if c := rt.byName[name]; c != nil {
		return c, nil
	}
	return nil, fmt.Errorf("no cluster is named %.100q", name)
}

// cookiePath keeps a client from sending one cluster's session to another. It
// is empty where CUCM's own paths will do.
func (rt router) cookiePath(r *http.Request, c *cluster) string {
	switch {
	case strings.HasPrefix(r.URL.Path, "/clusters/"):
		return "/clusters/" + url.PathEscape(c.name) + "/axl"
	case len(rt.byName) > 1:
		return "/axl"
	}
	return ""
}

// hostName drops what does not tell hosts apart: port, case, brackets, final dot.
func hostName(host string) string {
	if strings.Count(host, ":") < 2 || strings.HasPrefix(host, "[") { // a bare IPv6 address has no port
		host = (&url.URL{Host: host}).Hostname()
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}
