package cli

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// Consumers prints who takes the changes, and how far behind each is.
func (s *Session) Consumers(ctx context.Context) error {
	reply, err := s.Client.Consumers.ListConsumers(ctx, &cnfv1.ListConsumersRequest{Cluster: s.Cluster})
	if err != nil {
		return s.explainConsumerCall(ctx, err)
	}
	o := s.Output
	if !o.JSON {
		o.consumers(reply.GetConsumers(), time.Now())
		return o.flush()
	}
	for _, c := range reply.GetConsumers() {
		if err := o.jsonLine(c); err != nil {
			return err
		}
	}
	return o.flush()
}

func (o *Output) consumers(consumers []*cnfv1.Consumer, now time.Time) {
	if len(consumers) == 0 {
		o.notice("no consumers: they are destinations, SOAP accounts, and lists and watches that give a consumer name")
		return
	}
	var rows [][]cell
	var problems []string
	for _, c := range consumers {
		rows = append(rows, []cell{
			{text: c.GetName()},
			{text: c.GetKind()},
			{text: c.GetCluster()},
			consumerState(c, now),
			{text: lagText(c)},
			{text: ago(c.GetLastSeenTime(), now, "never")},
			{cmp.Or(c.GetCaller(), "-"), faint},
		})
		if c.LastError == nil {
			continue
		}
		colour := yellow
		if c.GetFailing() {
			colour = red
		}
		text := fmt.Sprintf("%s on %s, %s: %s", c.GetName(), c.GetCluster(), ago(c.GetLastErrorTime(), now, "now"), c.GetLastError())
		problems = append(problems, o.paint(colour, escape(text)))
	}
	o.table([]string{"NAME", "KIND", "CLUSTER", "STATE", "LAG", "LAST SEEN", "CALLER"}, rows, 6, 0)
	if len(problems) > 0 {
		o.line("")
	}
	for _, text := range problems {
		o.line(text)
	}
}

func consumerState(c *cnfv1.Consumer, now time.Time) cell {
	switch {
	case c.GetFailing():
		return cell{"failing", red}
	case c.GetSnapshotDue():
		return cell{"snapshot", yellow}
	case c.GetLagChanges() == 0:
		return cell{"caught up", green}
	case isKeepingUp(c, now):
		return cell{"keeping up", green}
	default:
		return cell{"behind", yellow}
	}
}

// isKeepingUp reports whether c is a destination that has just delivered, and has little
// left. Its position is stored once a second, so a busy one seldom shows a lag of 0. The
// console's page of consumers has the same rule.
func isKeepingUp(c *cnfv1.Consumer, now time.Time) bool {
	const (
		smallLag = 10
		justNow  = 10 * time.Second
	)
	isDestination := c.GetKind() != "client" && c.GetKind() != "soap"
	return isDestination && c.GetLagChanges() <= smallLag && now.Sub(c.GetLastSeenTime().AsTime()) < justNow
}

func lagText(c *cnfv1.Consumer) string {
	if c.GetLagEstimated() {
		return fmt.Sprintf("up to %d", c.GetLagChanges())
	}
	return fmt.Sprint(c.GetLagChanges())
}

// TestConsumer sends a destination a sample, and fails unless the receiver takes it.
func (s *Session) TestConsumer(ctx context.Context, name string) error {
	reply, err := s.Client.Consumers.TestConsumer(ctx, &cnfv1.TestConsumerRequest{Cluster: s.Cluster, Name: name})
	if err != nil {
		return s.explainConsumerCall(ctx, err)
	}
	if reply.GetDelivered() {
		return s.Output.outcome(reply, name+" took the sample: "+reply.GetAnswer())
	}
	if s.Output.JSON {
		// The failure below matters more than one to print.
		_ = s.Output.outcome(reply, "")
	}
	return &Error{ExitFailure, escape(name + " did not take the sample: " + reply.GetAnswer())}
}

// SeekConsumer moves a destination to a position, which is a time or else a cursor.
func (s *Session) SeekConsumer(ctx context.Context, name, position string) error {
	req := &cnfv1.SeekConsumerRequest{Cluster: s.Cluster, Name: name}
	if since, err := ParseTime(position, time.Now()); err == nil {
		req.Since = timestamppb.New(since)
		position = localStamp(req.GetSince())
	} else {
		req.Cursor = position
	}
	reply, err := s.Client.Consumers.SeekConsumer(ctx, req)
	if err != nil {
		return s.explainConsumerCall(ctx, err)
	}
	moved := reply.GetConsumer()
	text := fmt.Sprintf("Moved %s to %s. Changes to send: %s.", name, position, lagText(moved))
	if moved.GetSnapshotDue() {
		text = name + " will be sent all its objects again."
	}
	return s.Output.outcome(moved, text)
}

// ForgetConsumer drops the consumers of a name, or only one caller's.
func (s *Session) ForgetConsumer(ctx context.Context, name, caller string) error {
	reply, err := s.Client.Consumers.ForgetConsumer(ctx, &cnfv1.ForgetConsumerRequest{Cluster: s.Cluster, Name: name, Caller: caller})
	if err != nil {
		return s.explainConsumerCall(ctx, err)
	}
	if count := reply.GetForgottenCount(); count > 1 {
		return s.Output.outcome(reply, fmt.Sprintf("Forgot %d consumers named %s.", count, name))
	}
	return s.Output.outcome(reply, "Forgot "+name+".")
}

// outcome prints a reply as JSON, or else a line about it.
func (o *Output) outcome(reply proto.Message, text string) error {
	if !o.JSON {
		o.line(escape(strings.TrimSuffix(text, ": ")))
	} else if err := o.jsonLine(reply); err != nil {
		return err
	}
	return o.flush()
}

// explainConsumerCall tells an older gateway from a server that is no gateway at all.
func (s *Session) explainConsumerCall(ctx context.Context, err error) error {
	if status.Code(err) != codes.Unimplemented {
		return err
	}
	if _, err := s.cluster(ctx); err != nil {
		return err
	}
	return lacksCommand("consumers")
}
