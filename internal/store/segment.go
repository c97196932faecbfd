package store

import (
	"strconv"
	"strings"

	"github.com/cnfgw/cnfgw/queue"
)

// SQLite's index by uuid is ordered first by segment of the log. Appends and trims
// then write the pages of one segment, not a page for each entry all over a large
// index. In return a lookup takes a seek in each segment.
const (
	segmentBits = 16
	segmentTerm = "(seq >> 16)" // as the index spells it
	// maxSeeks bounds the work of one scan, which cannot be cancelled.
	maxSeeks = 4096
)

// withinSeeks cuts a span that is not empty to the segments in which one scan may look for its uuids.
func withinSeeks(s queue.Span) queue.Span {
	others := uint64(maxSeeks/(len(s.Filter.UUIDs)+1) - 1) // gaps take a seek too
	if last := s.Through >> segmentBits; !s.Backward {
		s.Through = min(s.Through, ((s.After+1)>>segmentBits+others+1)<<segmentBits-1)
	} else if last > others {
		s.After = max(s.After, (last-others)<<segmentBits-1)
	}
	return s
}

// inSegments is the condition that lets the index serve a span.
func inSegments(s queue.Span) string {
	var list []string
	for segment := (s.After + 1) >> segmentBits; segment <= s.Through>>segmentBits; segment++ {
		list = append(list, strconv.FormatUint(segment, 10))
	}
	return segmentTerm + " IN (" + strings.Join(list, ",") + ")"
}
