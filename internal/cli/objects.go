package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// GetQuery says which object to print.
type GetQuery struct {
	Type string
	// ID is a uuid or a name. It may be empty if there are Keys.
	ID   string
	Keys map[string]string
	// Fresh reads the object from CUCM now.
	Fresh bool
	// AsOf is a past time, or nil for the present.
	AsOf *timestamppb.Timestamp
}

// Get prints one object, with no value shortened.
func (s *Session) Get(ctx context.Context, q GetQuery) error {
	if err := s.labelJSON(ctx); err != nil {
		return err
	}
	if q.Fresh {
		isOlder, err := s.isOlderGateway(ctx)
		if err != nil {
			return err
		}
		if isOlder {
			return needsNewerGateway("--fresh")
		}
	}
	if q.AsOf != nil {
		if err := s.needHistory(ctx, needsNewerGateway("--as-of")); err != nil {
			return err
		}
	}
	object, err := s.find(ctx, q)
	if err != nil {
		return err
	}
	o := s.Output
	if o.JSON {
		if err := o.jsonLine(object); err != nil {
			return err
		}
		return o.flush()
	}
	o.line(o.paint(bold, escape(object.GetType()+" "+object.GetName())))
	about := escape(object.GetUuid())
	staleText := "stale: CUCM may have newer values; --fresh reads them now"
	partialText := "partial: only the fields of CUCM's list are known; --fresh asks for all"
	if q.AsOf != nil {
		about += ", as of " + localStamp(q.AsOf)
		staleText = "stale: this is the last known state, and CUCM may have had another at that time"
		partialText = "partial: only the fields of CUCM's list are known for that time"
	} else if at := object.GetFetchedTime(); at != nil {
		about += ", read from CUCM " + localStamp(at)
	}
	o.line(o.paint(faint, about))
	if object.GetStale() {
		o.line(o.paint(yellow, staleText))
	}
	if object.GetPartial() {
		o.line(o.paint(yellow, partialText))
	}
	o.line("")
	o.table(nil, fieldRows(nil, "", structpb.NewStructValue(object.GetFields())))
	return o.flush()
}

// find gets an object. If its name is incomplete and has one completion, it gets that.
func (s *Session) find(ctx context.Context, q GetQuery) (*cnfv1.Object, error) {
	req := &cnfv1.GetObjectRequest{Cluster: s.Cluster, Type: q.Type, Id: q.ID, Keys: q.Keys, Fresh: q.Fresh, AsOf: q.AsOf}
	object, err := s.Client.Objects.GetObject(ctx, req)
	name, ok := soleCandidate(req, err)
	if !ok {
		return object, err
	}
	s.Output.notice("nothing is named just %s, so this is its only match, %s", q.ID, name)
	req.Id = name
	return s.Client.Objects.GetObject(ctx, req)
}

// soleCandidate returns the one name that completes a name that was not found.
// Keys, or a slash at the end, say that the user meant exactly what was typed.
func soleCandidate(req *cnfv1.GetObjectRequest, err error) (name string, ok bool) {
	if len(req.GetKeys()) > 0 || strings.HasSuffix(req.GetId(), "/") {
		return "", false
	}
	for _, detail := range status.Convert(err).Details() {
		info, isInfo := detail.(*errdetails.ErrorInfo)
		if !isInfo || info.GetReason() != "NAME_INCOMPLETE" {
			continue
		}
		var names []string
		decodeErr := json.Unmarshal([]byte(info.GetMetadata()["candidates"]), &names)
		if decodeErr == nil && len(names) == 1 {
			return names[0], true
		}
	}
	return "", false
}

// fieldRows appends a row for each value nested in v. A row's label is the value's
// path, written as in the names of changed tags.
func fieldRows(rows [][]cell, path string, v *structpb.Value) [][]cell {
	switch v.GetKind().(type) {
	case *structpb.Value_StructValue:
		fields := v.GetStructValue().GetFields()
		for _, name := range slices.Sorted(maps.Keys(fields)) {
			rows = fieldRows(rows, strings.TrimPrefix(path+"/"+name, "/"), fields[name])
		}
	case *structpb.Value_ListValue:
		for i, item := range v.GetListValue().GetValues() {
			index := cmp.Or(item.GetStructValue().GetFields()["index"].GetStringValue(), fmt.Sprint(i+1))
			rows = fieldRows(rows, path+"["+index+"]", item)
		}
	default:
		rows = append(rows, []cell{{path, cyan}, {text: fmt.Sprint(v.AsInterface())}})
	}
	return rows
}
