package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

func TestWatchResumes(t *testing.T) {
	start, done := batch(""), batch("9")
	start.InitialStart, done.InitialDone = new(true), new(true)
	for name, tc := range map[string]struct {
		req     *request
		scripts []script
		cursors []string
		uuids   string
	}{
		"after a failure":      {nil, []script{sends(errDown, batch("0"), batch("2", "a", "b")), sends(errDown), sends(errDown, batch("3", "c"))}, []string{"", "2", "2", "3"}, "abc"},
		"from latest":          {&request{Cursor: "latest"}, []script{sends(errDown, batch("7"))}, []string{"latest", "7"}, ""},
		"from a SOAP position": {&request{QueueId: "q", StartChangeId: 4}, []script{sends(errDown, batch("3"))}, []string{"", "3"}, ""},
		"after an early end":   {nil, []script{sends(nil, batch("1", "a"))}, []string{"", "1"}, "a"},
		"after a proxy's cut":  {nil, []script{sends(status.Error(codes.Internal, "RST_STREAM"), batch("1", "a"))}, []string{"", "1"}, "a"},
		"inside a snapshot": {
			&request{Cursor: "5", SendInitial: true},
			[]script{sends(errDown, batch("")), sends(errDown, start, batch("", "a")), sends(errDown, start, batch("", "a", "b"), done)},
			[]string{"5", "5", "", "9"}, "aab",
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f, before := &fake{scripts: tc.scripts}, proto.CloneOf(tc.req)
				uuids, err := collect(t, f.inMemory(t, Options{}), tc.req)
				if uuids != tc.uuids || status.Code(err) != codes.NotFound || !slices.Equal(f.cursors(), tc.cursors) {
					t.Errorf("got %q and %v from cursors %q, want %q from %q", uuids, err, f.cursors(), tc.uuids, tc.cursors)
				}
				if last := f.seen()[len(f.seen())-1].req; last.GetQueueId() != "" || last.GetStartChangeId() != 0 || last.GetSendInitial() != tc.req.GetSendInitial() {
					t.Errorf("resumed with %v", last)
				}
				if !proto.Equal(before, tc.req) {
					t.Errorf("the caller's request became %v", tc.req)
				}
			})
		})
	}
}

func TestWatchGivesUpOnWhatNoRetryMends(t *testing.T) {
	for _, code := range []codes.Code{
		codes.InvalidArgument, codes.Unauthenticated, codes.PermissionDenied, codes.FailedPrecondition, codes.Unimplemented, codes.Unknown, codes.OK,
	} {
		synctest.Test(t, func(t *testing.T) {
			f := &fake{scripts: []script{sends(status.Error(code, "no"))}}
			_, err := collect(t, f.inMemory(t, Options{Token: "t"}), &request{Until: timestamppb.Now()})
			if status.Code(err) != code || len(f.seen()) != 1 {
				t.Errorf("got %v after %d calls, want %v after one", err, len(f.seen()), code)
			}
		})
	}
}

func TestWatchRefusesARequestThatIsTooLarge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := &fake{}
		_, err := collect(t, f.inMemory(t, Options{}), &request{Tags: []string{string(make([]byte, 1<<20))}})
		if status.Code(err) != codes.InvalidArgument || len(f.seen()) != 0 {
			t.Errorf("got %v after %d calls", err, len(f.seen()))
		}
	})
}

func TestWatchBacksOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// An opening batch alone is no sign of health.
		f := &fake{scripts: append(slices.Repeat([]script{sends(errDown, batch("1"))}, 12),
			sends(errDown, batch("1"), batch("2")),
			sends(detailed(t, codes.ResourceExhausted, &errdetails.RetryInfo{RetryDelay: durationpb.New(time.Minute)})))}
		_, _ = collect(t, f.inMemory(t, Options{}), nil)
		var pauses []time.Duration
		for i, c := range f.seen()[1:] {
			pauses = append(pauses, c.at.Sub(f.seen()[i].at))
		}
		for i, pause := range pauses[:12] {
			if most := min(firstDelay<<i, maxDelay); pause < most/2 || pause > most {
				t.Errorf("pause %d is %v, want %v to %v", i, pause, most/2, most)
			}
		}
		if pauses[10] == pauses[11] || pauses[12] > firstDelay || pauses[13] < time.Minute {
			t.Errorf("pauses are %v, want jitter, then a fresh start, then the minute that was asked for", pauses)
		}
	})
}

func TestWatchNoticesSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := &fake{scripts: []script{hangs(), hangs(batch("1", "a"))}}
		var reports []error
		began := time.Now()
		_, _ = collect(t, f.inMemory(t, Options{}), nil, OnHealth(func(err error) { reports = append(reports, err) }))
		if want := []error{errSilent, nil, errSilent}; !slices.Equal(reports, want) || !slices.Equal(f.cursors(), []string{"", "", "1"}) {
			t.Errorf("reported %v and asked for %q", reports, f.cursors())
		}
		if took := time.Since(began); took < 2*silenceLimit || took > 2*silenceLimit+time.Second {
			t.Errorf("two silences took %v", took)
		}
	})
}

func TestWatchLeavesADeadConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := &fake{scripts: []script{hangs(batch("1")), sends(errEnd, batch("2"))}}
		began := time.Now()
		for b := range f.inMemory(t, Options{}).Watch(t.Context(), nil) {
			if b.GetNextCursor() == "1" {
				f.cut.Add(1)
			}
		}
		if took := time.Since(began); took > silenceLimit || !slices.Equal(f.cursors(), []string{"", "1"}) {
			t.Errorf("took %v, and asked for %q", took, f.cursors())
		}
	})
}

func TestASlowConsumerAndAQuietGatewayAreNotSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := &fake{scripts: []script{func(s stream) error {
			for range 100 {
				if err := s.Send(batch("1")); err != nil {
					return err
				}
				time.Sleep(15 * time.Second)
			}
			return errEnd
		}}}
		batches := 0
		for range f.inMemory(t, Options{}).Watch(t.Context(), nil) {
			if batches++; batches == 2 {
				fakeclock.Sleep(10 * silenceLimit)
			}
		}
		if batches != 101 || len(f.seen()) != 1 {
			t.Errorf("got %d yields from %d calls, want 101 from one", batches, len(f.seen()))
		}
	})
}

func TestWatchReportsCUCMsHealth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		up, down := batch("1"), &response{NextCursor: "1"}
		f := &fake{scripts: []script{sends(errDown, up, up, down, down, up), sends(errEnd, down)}}
		var reports []string
		_, _ = collect(t, f.inMemory(t, Options{}), nil, OnHealth(func(err error) { reports = append(reports, fmt.Sprint(err)) }))
		if want := []string{ErrCUCMDown.Error(), "<nil>", errDown.Error(), ErrCUCMDown.Error()}; !slices.Equal(reports, want) {
			t.Errorf("reported %q, want %q", reports, want)
		}
	})
}

func TestWatchRenewsItsToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		expired, asked := status.Error(codes.Unauthenticated, "expired"), 0
		f := &fake{scripts: []script{sends(expired, batch("1")), sends(expired)}}
		_, err := collect(t, f.inMemory(t, Options{TokenSource: func(context.Context) (string, error) {
			if asked++; asked == 2 {
				return "", errors.New("the issuer is down")
			}
			return fmt.Sprint("t", asked), nil
		}}), nil)
		if calls := f.seen(); status.Code(err) != codes.Unauthenticated || len(calls) != 2 || calls[1].authorization[0] != "Bearer t3" {
			t.Errorf("got %v after %v, want a refusal of the third token", err, calls)
		}
	})
}

func TestWatchEnds(t *testing.T) {
	for _, way := range []string{"break", "cancel", "close", "cancel in a pause"} {
		t.Run(way, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := &fake{scripts: []script{hangs(batch("1"))}}
				if way == "cancel in a pause" {
					f.scripts[0] = sends(errDown, batch("1"))
				}
				c := f.inMemory(t, Options{})
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				began := time.Now()
				var last error
				for _, err := range c.Watch(ctx, nil, OnHealth(func(error) { cancel() })) {
					if last = err; way == "break" {
						break
					}
					switch way {
					case "cancel":
						cancel()
					case "close":
						_ = c.Close()
					}
				}
				if time.Since(began) > 0 || (last == nil) != (way == "break") || errors.Is(last, context.Canceled) != (way[:2] == "ca") {
					t.Errorf("ended after %v with %v", time.Since(began), last)
				}
			})
		})
	}
}

func TestMissedChangesAreATypedError(t *testing.T) {
	for _, reason := range []Reason{ReasonGap, ReasonCursorExpired, ReasonCursorUnknown} {
		synctest.Test(t, func(t *testing.T) {
			failure := detailed(t, codes.OutOfRange, &errdetails.ErrorInfo{Reason: string(reason), Metadata: map[string]string{
				"resume_cursor": "8", "gap_reason": "GAP_REASON_OVERFLOW", "gap_start_time": "1970-01-01T00:01:00Z",
			}})
			c := (&fake{
				scripts: []script{sends(failure, batch("1", "a"))},
				list: func(context.Context, *cnfv1.ListChangesRequest) (*cnfv1.ListChangesResponse, error) {
					return nil, failure
				},
			}).inMemory(t, Options{})
			var gap *cnfv1.Gap
			if reason == ReasonGap {
				gap = &cnfv1.Gap{Reason: cnfv1.GapReason_GAP_REASON_OVERFLOW, StartTime: &timestamppb.Timestamp{Seconds: 60}}
			}
			_, fromWatch := collect(t, c, nil)
			var fromList error
			for _, err := range c.ListChanges(t.Context(), nil) {
				fromList = err
			}
			for _, err := range []error{fromWatch, fromList} {
				missed, ok := errors.AsType[*MissedError](err)
				if !ok || missed.Reason != reason || missed.ResumeCursor != "8" || !proto.Equal(missed.Gap, gap) || status.Code(err) != codes.OutOfRange {
					t.Errorf("got %#v for %s", err, reason)
				}
			}
		})
	}
}

func TestPages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := (&fake{list: func(ctx context.Context, req *cnfv1.ListChangesRequest) (*cnfv1.ListChangesResponse, error) {
			switch {
			case req.GetCursor() == "hang":
				<-ctx.Done()
			case (req.GetCursor() == "") == (req.GetQueueId() == ""):
				return nil, errEnd
			}
			return &cnfv1.ListChangesResponse{NextCursor: req.GetCursor() + "x", HasMore: len(req.GetCursor()) < 2}, ctx.Err()
		}}).inMemory(t, Options{})
		var got []string
		for page, err := range c.ListChanges(t.Context(), &cnfv1.ListChangesRequest{QueueId: "q", StartChangeId: 1}) {
			must(t, err)
			got = append(got, page.GetNextCursor())
		}
		for page, err := range c.ListObjects(t.Context(), &cnfv1.ListObjectsRequest{Type: "T"}) {
			must(t, err)
			got = append(got, page.GetObjects()[0].GetName())
		}
		for _, err := range c.ListChanges(t.Context(), &cnfv1.ListChangesRequest{Cursor: "hang"}) {
			got = append(got, status.Code(err).String())
		}
		if want := []string{"x", "xx", "xxx", "T", "Tb", "Tc", "DeadlineExceeded"}; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}
