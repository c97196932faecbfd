package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/cnfgw/cnfgw/internal/store/storetest"
)

const restPageSize = 1000

// page is a request that cnfgw and the baseline both answer.
type page struct {
	path, soap, marker string
	changes            int
}

var (
	soapPage = page{path: "/axl/", marker: xmlMarker, changes: soapPageSize, soap: `<s:Envelope xmlns:s="` + soapNamespace + `"><s:Body>` +
		`<ns:listChange xmlns:ns="` + axlNamespace + `"><startChangeId queueId="` + storetest.QueueID + `">1</startChangeId></ns:listChange></s:Body></s:Envelope>`}
	restPage  = page{path: fmt.Sprint("/v1/changes?page_size=", restPageSize), marker: jsonMarker, changes: restPageSize}
	shortPage = page{path: "/v1/changes?page_size=1", marker: jsonMarker, changes: 1}
)

func pageRows() []row {
	return []row{
		pageRow("page-soap", "SOAP", "encoding/xml", soapPage, timesBetter(5)),
		pageRow("page-rest", "REST", "grpc-gateway", restPage, timesBetter(1)),
		{"page-access-log", (*bench).pageAccessLog},
	}
}

// pageAccessLog asks for the shortest page, which gives the log its largest share of the work.
func (b *bench) pageAccessLog() ([]line, error) {
	measure := func(c contender, name string) (result, error) {
		return b.onLoaded(c, restPageSize, func(s *scope, sys system) (result, error) {
			return s.timePage(name, sys.server(), shortPage)
		})
	}
	ours, err := measure(cnfgwLogging, cnfgwLogging.name)
	if err != nil {
		return nil, err
	}
	plain, err := measure(cnfgw, "without it")
	return []line{{"a REST page of one change, with the access log", serverCPU, ours, plain, withinTimes(2)}}, err
}

func pageRow(name, protocol, baseline string, p page, wall target) row {
	return row{name, func(b *bench) ([]line, error) {
		ours, err := b.onLoaded(cnfgw, soapPageSize, func(s *scope, sys system) (result, error) {
			return s.timePage(cnfgw.name, sys.server(), p)
		})
		var theirs result
		if err == nil && b.peers {
			theirs, err = within(b, func(s *scope) (result, error) {
				server, err := s.startBaseline()
				if err != nil {
					return result{}, err
				}
				return s.timePage(baseline, server, p)
			})
		}
		return compare(fmt.Sprintf("a %s page of %s changes", protocol, thousands(p.changes)), ours, theirs, wall, target{}, target{}), err
	}}
}

func (s *scope) startBaseline() (*process, error) {
	self, err0 := os.Executable()
	addr, err1 := freeAddress()
	if err := errors.Join(err0, err1); err != nil {
		return nil, err
	}
	return s.start(addr, self, "baseline", addr)
}

func (s *scope) timePage(name string, server *process, p page) (result, error) {
	client := s.httpClient()
	return s.repeat(name, s.runs, func() (sample, error) {
		var size int
		measured, err := s.spanOften(server, func() (err error) {
			size, err = s.fetch(client, server, p)
			return err
		})
		if err == nil {
			measured[delivered] = float64(size)
		}
		return measured, err
	})
}

// fetch reads a page to its end, and returns its size.
func (s *scope) fetch(client *http.Client, server *process, p page) (int, error) {
	body, err := send(s.ctx, client, "http://"+server.addr+p.path, "", p.soap)
	if err != nil {
		return 0, err
	}
	defer body.Close()
	var got, size int
	next := scan(body, p.marker)
	for err == nil {
		var changes, n int
		changes, n, err = next()
		got += changes
		size += n
	}
	if got != p.changes || !errors.Is(err, io.EOF) {
		return 0, fmt.Errorf("got %d of a page's %d changes: %w", got, p.changes, err)
	}
	return size, nil
}
