package e2e

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// change is what every protocol says of a change.
type change struct {
	QueueID            string
	ID                 uint64
	Type, UUID, Action string
	DoGet              bool
	Tags               string
}

func fromSimulator(queueID string, c simulator.Change) change {
	out := change{queueID, c.ID, c.Type, c.UUID, c.Action, c.DoGet, ""}
	for _, tag := range c.Tags {
		out.Tags += tag.Name + "=" + tag.Value + "\n"
	}
	return out
}

func fromAPI(changes []*cnfv1.Change) (out []change) {
	letters := map[cnfv1.Action]string{cnfv1.Action_ACTION_ADD: "a", cnfv1.Action_ACTION_UPDATE: "u", cnfv1.Action_ACTION_REMOVE: "r"}
	for _, c := range changes {
		one := change{c.GetQueueId(), c.GetChangeId(), c.GetType(), c.GetUuid(), letters[c.GetAction()], c.GetDoGet(), ""}
		for _, tag := range c.GetChangedTags() {
			one.Tags += tag.GetName() + "=" + tag.GetValue() + "\n"
		}
		out = append(out, one)
	}
	return out
}

// wantChanges checks Ordered, Unique and Complete at once.
func wantChanges(t testing.TB, protocol string, got, want []change) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("%s: change %d is %+v, want %+v", protocol, i, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("%s: got %d changes, want %d", protocol, len(got), len(want))
	}
}

func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// reader is a client that keeps its position, also across a gateway's restart.
type reader interface {
	page() (changes []change, more bool, err error)
}

// readers returns a reader of each protocol, at the start of a cluster's log.
func (g *gateway) readers(cluster string) map[string]reader {
	return map[string]reader{
		"gRPC": &listReader{cluster: cluster, list: g.listOverGRPC},
		"REST": &listReader{cluster: cluster, list: g.listOverREST},
		"SOAP": &soapReader{g: g, path: "/clusters/" + cluster + "/axl/"},
	}
}

// drain reads until the reader is caught up or fails.
func drain(r reader) (all []change, err error) {
	for more := true; more && err == nil; {
		var changes []change
		changes, more, err = r.page()
		all = append(all, changes...)
	}
	return all, err
}

func wantToRead(t testing.TB, readers map[string]reader, want []change) {
	t.Helper()
	for protocol, r := range readers {
		got, err := drain(r)
		if err != nil {
			t.Fatalf("%s: %v", protocol, err)
		}
		wantChanges(t, protocol, got, want)
	}
}

// listReader follows cursors, on gRPC or REST.
type listReader struct {
	cluster, cursor string
	list            func(cluster, cursor string) (*cnfv1.ListChangesResponse, error)
}

func (r *listReader) page() ([]change, bool, error) {
	reply, err := r.list(r.cluster, r.cursor)
	if err != nil {
		return nil, false, err
	}
	r.cursor = reply.GetNextCursor()
	return fromAPI(reply.GetChanges()), reply.GetHasMore(), nil
}

func (g *gateway) listOverGRPC(cluster, cursor string) (*cnfv1.ListChangesResponse, error) {
	var header metadata.MD
	reply, err := cnfv1.NewChangeServiceClient(g.conn).ListChanges(bounded(g.t), &cnfv1.ListChangesRequest{Cluster: cluster, Cursor: cursor}, grpc.Header(&header))
	g.handed = append(g.handed, header.Get("set-cookie")...)
	return reply, err
}

func (g *gateway) listOverREST(cluster, cursor string) (*cnfv1.ListChangesResponse, error) {
	code, body, err := g.send(http.MethodGet, "", "/v1/changes?"+url.Values{"cluster": {cluster}, "cursor": {cursor}}.Encode(), "")
	if err != nil {
		return nil, err
	}
	if code == http.StatusOK {
		reply := &cnfv1.ListChangesResponse{}
		return reply, protojson.Unmarshal(body, reply)
	}
	failure := &spb.Status{}
	if protojson.Unmarshal(body, failure) != nil || (code == http.StatusGone) != (failure.GetCode() == int32(codes.OutOfRange)) {
		return nil, fmt.Errorf("HTTP %d: %s", code, body)
	}
	return nil, status.ErrorProto(failure)
}

// missed returns the reason and resume cursor of a "you missed something" error.
func missed(err error) (reason, resume string) {
	if s := status.Convert(err); s.Code() == codes.OutOfRange {
		for _, detail := range s.Details() {
			if info, ok := detail.(*errdetails.ErrorInfo); ok {
				return info.GetReason(), info.GetMetadata()["resume_cursor"]
			}
		}
	}
	return "", ""
}

func (g *gateway) send(method, host, path, body string) (int, []byte, error) {
	req, err := http.NewRequestWithContext(bounded(g.t), method, g.base+path, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	req.Host = host
	maps.Copy(req.Header, g.header)
	if body != "" {
		req.Header.Set("Content-Type", "text/xml")
	}
	reply, err := g.client.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer reply.Body.Close()
	g.handed = append(g.handed, reply.Header.Values("Set-Cookie")...)
	data, err := io.ReadAll(reply.Body)
	return reply.StatusCode, data, err
}

// soapReader is a legacy listChange client.
type soapReader struct {
	g          *gateway
	host, path string
	queueID    string
	next       uint64
}

type soapFault struct {
	Code    int    `xml:"detail>axlError>axlcode"`
	Message string `xml:"faultstring"`
}

func (f *soapFault) Error() string { return fmt.Sprintf("fault %d: %s", f.Code, f.Message) }

type soapReply struct {
	Fault   *soapFault `xml:"Body>Fault"`
	QueueID string     `xml:"Body>listChangeResponse>queueInfo>queueId"`
	First   uint64     `xml:"Body>listChangeResponse>queueInfo>firstChangeId"`
	Last    uint64     `xml:"Body>listChangeResponse>queueInfo>lastChangeId"`
	Next    uint64     `xml:"Body>listChangeResponse>queueInfo>nextStartChangeId"`
	Changes []struct {
		Type   string `xml:"type,attr"`
		UUID   string `xml:"uuid,attr"`
		ID     uint64 `xml:"id"`
		Action string `xml:"action"`
		DoGet  bool   `xml:"doGet"`
		Tags   []struct {
			Name  string `xml:"name,attr"`
			Value string `xml:",chardata"`
		} `xml:"changedTags>changedTag"`
	} `xml:"Body>listChangeResponse>changes>change"`
}

func (r *soapReader) page() (changes []change, more bool, err error) {
	start := ""
	if r.queueID != "" {
		start = fmt.Sprintf(`<startChangeId queueId="%s">%d</startChangeId>`, r.queueID, r.next)
	}
	code, body, err := r.g.send(http.MethodPost, r.host, r.path, `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>`+
		`<a:listChange xmlns:a="http://www.cisco.com/AXL/API/15.0">`+start+`</a:listChange></s:Body></s:Envelope>`)
	if err != nil {
		return nil, false, err
	}
	var reply soapReply
	switch err := xml.Unmarshal(body, &reply); {
	case reply.Fault != nil && code == http.StatusInternalServerError:
		return nil, false, reply.Fault
	case err != nil || code != http.StatusOK:
		return nil, false, errors.Join(err, fmt.Errorf("HTTP %d: %.500s", code, body))
	}
	r.queueID, r.next = reply.QueueID, reply.Next
	return reply.changes(), reply.Next <= reply.Last, nil
}

func (r *soapReply) changes() (changes []change) {
	for _, c := range r.Changes {
		one := change{r.QueueID, c.ID, c.Type, c.UUID, c.Action, c.DoGet, ""}
		for _, tag := range c.Tags {
			one.Tags += tag.Name + "=" + tag.Value + "\n"
		}
		changes = append(changes, one)
	}
	return changes
}
