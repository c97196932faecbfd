package e2e

import (
	"bufio"
	"context"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/durationpb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/e2e/history"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

func (c *client) actions() (actions []cnfv1.Action) {
	for _, letter := range c.filter.Actions {
		actions = append(actions, map[string]cnfv1.Action{"a": cnfv1.Action_ACTION_ADD, "u": cnfv1.Action_ACTION_UPDATE, "r": cnfv1.Action_ACTION_REMOVE}[letter])
	}
	return actions
}

func (c *client) names() []string {
	if c.filter.ByName {
		return []string{watchedName}
	}
	return nil
}

func (c *client) pageSize() int { return 1 + c.random.IntN(2*c.r.page) }

func (c *client) listGRPC(ctx context.Context) error {
	reply, err := cnfv1.NewChangeServiceClient(c.conn).ListChanges(ctx, &cnfv1.ListChangesRequest{
		Cluster: c.r.cluster, Cursor: c.record.Mark().Cursor, Types: c.filter.Types, Actions: c.actions(), AllowGaps: c.allowGaps,
		PageSize: int32(c.pageSize()), Wait: durationpb.New(time.Second), Names: c.names(),
	})
	if err != nil {
		return err
	}
	return c.got(reply.GetChanges(), reply.GetNextCursor(), reply.GetHasMore())
}

func (c *client) watchGRPC(ctx context.Context) error {
	stream, err := cnfv1.NewChangeServiceClient(c.conn).WatchChanges(ctx, &cnfv1.WatchChangesRequest{
		Cluster: c.r.cluster, Cursor: c.record.Mark().Cursor, Types: c.filter.Types, Actions: c.actions(),
		AllowGaps: c.allowGaps && c.table == nil, SendInitial: c.table != nil,
	})
	for err == nil {
		var batch *cnfv1.WatchChangesResponse
		if batch, err = stream.Recv(); err == nil {
			err = c.gotBatch(batch)
		}
	}
	return err
}

// broken gives a failed connection the code that gRPC would.
func broken(err error) error { return status.Error(codes.Unavailable, err.Error()) }

func (c *client) send(ctx context.Context, method, path, body string) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, method, c.replica.base+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	if body == "" {
		req.Header = headerFor(c.r.token)
	} else {
		// SOAP takes no token. The gateway checks its own account without a login on
		// CUCM, which would count against Gentle.
		req.SetBasicAuth(simulator.DefaultUser, simulator.DefaultPassword)
		req.Header.Set("Content-Type", "text/xml")
	}
	reply, err := c.http.Do(req)
	if err != nil {
		return nil, broken(err)
	}
	return reply, nil
}

// get returns the body of a REST reply with status 200. Unless the query has a
// cursor, it goes on from the client's own.
func (c *client) get(ctx context.Context, path string, query url.Values) (io.ReadCloser, error) {
	if !query.Has("cursor") {
		query.Set("cursor", c.record.Mark().Cursor)
	}
	query.Set("cluster", c.r.cluster)
	query["names"] = c.names()
	if c.table != nil {
		query.Set("send_initial", "true")
	} else {
		query.Set("allow_gaps", strconv.FormatBool(c.allowGaps))
	}
	query["types"] = c.filter.Types
	for _, action := range c.actions() {
		query.Add("actions", action.String())
	}
	reply, err := c.send(ctx, http.MethodGet, path+"?"+query.Encode(), "")
	if err != nil {
		return nil, err
	}
	if reply.StatusCode == http.StatusOK {
		return reply.Body, nil
	}
	body, err := readAndClose(reply.Body)
	if err != nil {
		return nil, err
	}
	return nil, statusFromJSON(body)
}

func readAndClose(body io.ReadCloser) ([]byte, error) {
	defer body.Close()
	data, err := io.ReadAll(body)
	if err != nil {
		return nil, broken(err)
	}
	return data, nil
}

func statusFromJSON(text []byte) error {
	failure := &spb.Status{}
	if protojson.Unmarshal(text, failure) != nil || failure.GetCode() == 0 {
		return fmt.Errorf("not a status: %.300s", text)
	}
	return status.ErrorProto(failure)
}

func (c *client) listREST(ctx context.Context) error {
	reply, err := c.pageREST(ctx, url.Values{"wait": {"1s"}, "page_size": {strconv.Itoa(c.pageSize())}})
	if err != nil {
		return err
	}
	return c.got(reply.GetChanges(), reply.GetNextCursor(), reply.GetHasMore())
}

func (c *client) pageREST(ctx context.Context, query url.Values) (*cnfv1.ListChangesResponse, error) {
	body, err := c.get(ctx, "/v1/changes", query)
	if err != nil {
		return nil, err
	}
	text, err := readAndClose(body)
	if err != nil {
		return nil, err
	}
	reply := &cnfv1.ListChangesResponse{}
	return reply, protojson.Unmarshal(text, reply)
}

func (c *client) watchREST(ctx context.Context) error {
	body, err := c.get(ctx, "/v1/changes:watch", url.Values{})
	if err != nil {
		return err
	}
	defer body.Close()
	for lines := bufio.NewReader(body); ; {
		line, err := lines.ReadBytes('\n')
		if err != nil {
			return broken(err)
		}
		var item struct{ Result, Error json.RawMessage }
		if err := json.Unmarshal(line, &item); err != nil {
			return err
		}
		if item.Error != nil {
			return statusFromJSON(item.Error)
		}
		batch := &cnfv1.WatchChangesResponse{}
		if err := protojson.Unmarshal(item.Result, batch); err != nil {
			return err
		}
		if err := c.gotBatch(batch); err != nil {
			return err
		}
	}
}

// listSOAP is a legacy client, which answers fault 5007 with a first call.
func (c *client) listSOAP(ctx context.Context) error {
	content := ""
	if c.queueID != "" {
		content = startAt(c.queueID, c.nextID)
	}
	if len(c.filter.Types) > 0 {
		content += "<objectList><object>" + strings.Join(c.filter.Types, "</object><object>") + "</object></objectList>"
	}
	response, err := c.send(ctx, http.MethodPost, "/clusters/"+c.r.cluster+"/axl/", axlCall("12.5", "listChange", content))
	if err != nil {
		return err
	}
	c.dawdle()
	body, err := readAndClose(response.Body)
	if err != nil {
		return err
	}
	if response.StatusCode == http.StatusServiceUnavailable {
		return broken(errors.New(response.Status))
	}
	var reply soapReply
	switch err := xml.Unmarshal(body, &reply); {
	case reply.Fault != nil && reply.Fault.Code == 5007 && c.queueID != "":
		c.record.Faulted(reply.Fault.Message)
		c.queueID = ""
		return nil
	case err != nil || response.StatusCode != http.StatusOK:
		return fmt.Errorf("HTTP %d: %.500s", response.StatusCode, body)
	}

	run := history.Run{Timeline: c.timeline, QueueID: reply.QueueID, Next: reply.Next}
	if c.queueID == "" {
		run.First = reply.First
	}
	for _, one := range reply.changes() {
		run.Changes = append(run.Changes, history.Change(one))
	}
	c.record.GotRun(run)
	if c.queueID, c.nextID = reply.QueueID, reply.Next; reply.Next > reply.Last {
		pause(ctx, 30*time.Millisecond)
	}
	return nil
}
