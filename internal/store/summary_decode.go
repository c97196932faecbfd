package store

import (
	"encoding/binary"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// verdict is what a filter makes of a kind of entries.
type verdict uint8

const (
	excluded verdict = iota
	included
	// byTags entries match if they have one of the filter's tags, which the timeline shows.
	byTags
	// undecided entries have to be read.
	undecided
)

// kind is one kind of a block's entries, with a filter's verdict on it.
type kind struct {
	kindKey
	count   uint64
	verdict verdict
}

// summary is a block's summary, as a filter sees it.
type summary struct {
	last                uint64
	firstTime, lastTime int64
	kinds               []kind
	// wantedNames says, for each tag name, whether the filter asks for it. It is empty if
	// the filter has no tags.
	wantedNames []bool
	// included counts the entries that are known to match. At most possible more match too.
	included, possible uint64
	// mayHaveWanted says that some included entries may have a wanted tag, and others not.
	mayHaveWanted bool
	// timeline is nil until it is loaded.
	timeline []byte
}

// judge applies a filter to summaries. It ignores the filter's uuids. It knows none of the
// filter's rules: it asks the filter about sample entries, which have what a summary records.
type judge struct {
	match func(*queue.Entry) bool
	// matchTags applies only the filter's tags. It is nil if the filter has none.
	matchTags func(*queue.Entry) bool
}

func newJudge(f queue.Filter) judge {
	f.UUIDs = nil
	j := judge{match: f.Matcher()}
	if len(f.Tags) > 0 {
		j.matchTags = queue.Filter{Tags: f.Tags}.Matcher()
	}
	return j
}

// tagFindings is what a filter makes of a block's tag names.
type tagFindings struct {
	wanted []bool
	// wantedUses counts the tags in the block that have a wanted name.
	wantedUses uint64
	// unwanted holds one tag that the filter does not ask for, if there is such a tag.
	unwanted []queue.Tag
}

// readKinds decodes the first part of a summary. It returns nil if the part is damaged.
func (j judge) readKinds(sealed []byte, last uint64) *summary {
	r := newPartReader(sealed, last)
	s := &summary{last: last}
	s.firstTime = int64(r.number())
	s.lastTime = int64(r.number())
	s.kinds = make([]kind, r.length())
	var total uint64
	for i := range s.kinds {
		k := &s.kinds[i]
		k.count = r.number()
		k.flags = r.number()
		k.action = queue.Action(r.number())
		k.role = object.Role(r.number())
		k.objectType = string(r.text())
		total += k.count
	}
	var tags tagFindings
	if j.matchTags != nil {
		tags = j.readTagNames(&r)
	}
	if r.failed || total != blockSize {
		return nil
	}

	var entriesWith [undecided + 1]uint64
	for i := range s.kinds {
		k := &s.kinds[i]
		k.verdict = j.verdictOn(k.kindKey, tags)
		entriesWith[k.verdict] += k.count
		if k.verdict == included && k.flags&kindTagged != 0 && tags.wantedUses > 0 {
			s.mayHaveWanted = true
		}
	}
	s.wantedNames = tags.wanted
	s.included = entriesWith[included]
	s.possible = entriesWith[undecided] + min(entriesWith[byTags], tags.wantedUses)
	return s
}

func (j judge) readTagNames(r *partReader) tagFindings {
	found := tagFindings{wanted: make([]bool, r.length())}
	sample := &queue.Entry{Action: queue.ActionUpdate, Tags: make([]queue.Tag, 1)}
	for i := range found.wanted {
		uses := r.number()
		sample.Tags[0].Name = string(r.text())
		found.wanted[i] = j.matchTags(sample)
		if found.wanted[i] {
			found.wantedUses += uses
		} else if found.unwanted == nil {
			found.unwanted = []queue.Tag{sample.Tags[0]}
		}
	}
	return found
}

func (j judge) verdictOn(key kindKey, tags tagFindings) verdict {
	if key.flags&kindOpaque != 0 {
		return undecided
	}
	// An entry without tags passes any filter on tags, so this tests the rest of the filter.
	sample := &queue.Entry{
		Type:    key.objectType,
		Action:  key.action,
		Role:    key.role,
		DoGet:   key.flags&kindDoGet != 0,
		Derived: key.flags&kindDerived != 0,
	}
	if !j.match(sample) {
		return excluded
	}
	if key.flags&kindTagsLeftOut != 0 && j.matchTags != nil {
		return undecided
	}
	if key.flags&kindTagged == 0 {
		return included
	}
	// Some kinds match even without a wanted tag, such as those with DoGet.
	sample.Tags = tags.unwanted
	if j.match(sample) {
		return included
	}
	return byTags
}

// walk passes visit the span's entries that match or are undecided, oldest first, each with
// the index of its kind and whether it has a wanted tag. The timeline must be loaded.
func (s *summary) walk(span queue.Span, visit func(seq uint64, kind int, observed int64, hasWanted bool)) error {
	r := newPartReader(s.timeline, s.last)
	wantedSets, err := s.readTagSets(r.text())
	if err != nil {
		return err
	}
	entries := r.text()
	if uint64(len(entries)) != blockSize*entryBytes {
		return errBadSummary
	}

	observed := s.firstTime
	var leftInMoment uint64
	for seq := s.last - blockSize + 1; seq <= min(s.last, span.Through); seq++ {
		if leftInMoment == 0 {
			leftInMoment = r.number()
			observed += int64(r.number())
		}
		leftInMoment--
		kind := int(binary.BigEndian.Uint16(entries))
		tagSet := int(binary.BigEndian.Uint16(entries[2:]))
		entries = entries[entryBytes:]
		if r.failed || kind >= len(s.kinds) || tagSet >= len(wantedSets) {
			return errBadSummary
		}

		verdict := s.kinds[kind].verdict
		isRuledOut := verdict == excluded || (verdict == byTags && !wantedSets[tagSet])
		if seq > span.After && !isRuledOut {
			visit(seq, kind, observed, wantedSets[tagSet])
		}
	}
	return nil
}

// readTagSets says, for each tag set, whether it has a wanted name.
func (s *summary) readTagSets(encoded []byte) (wanted []bool, err error) {
	r := partReader{part: encoded}
	for r.bytesLeft() > 0 {
		hasWanted := false
		for range r.length() {
			name := r.number()
			if name < uint64(len(s.wantedNames)) && s.wantedNames[name] {
				hasWanted = true
			}
		}
		wanted = append(wanted, hasWanted)
	}
	if r.failed {
		return nil, errBadSummary
	}
	return wanted, nil
}
