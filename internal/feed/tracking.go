package feed

import (
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/object"
)

// TrackingMessage returns a tracked type's progress as the API has it.
func TrackingMessage(p object.Progress) *cnfv1.Tracking {
	m := &cnfv1.Tracking{
		Type:         p.Type,
		Loaded:       p.Loaded,
		Healing:      p.Healing,
		LastError:    optional(object.ValidText(p.LastError)),
		ObjectCount:  int32(p.Total),
		FetchedCount: int32(p.Fetched),
		StaleCount:   int32(p.Stale),
		FailingCount: int32(p.Failing),
	}
	if p.Remaining > 0 {
		m.EstimatedFinishTime = Timestamp(time.Now().Add(p.Remaining))
	}
	return m
}
