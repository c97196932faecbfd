package store

import (
	"github.com/klauspost/compress/s2"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
	"github.com/cnfgw/cnfgw/queue"
)

// A pack is a second copy of packSize consecutive entries, in one row. A database spends
// far longer on handing out a row than on its bytes, so a client catches up sooner
// from packs. Packs change no answer: where one is missing or fails its checksum,
// the entries' own rows are read.
//
// A pack is compressed with S2, and sealed like a part of its block's summary. It
// decompresses to:
//
//	The seq of the first entry, which is one more than a multiple of packSize.
//	For each entry, one text. It has the observed time, the change id and the action as
//	numbers, and then the queue id, the type, the uuid and the detail as texts.
const packSize = 256

const (
	// packedBlocks is how many of a log's newest blocks have packs. Clients catch up on
	// recent changes, so packs of older ones would only take room.
	packedBlocks = 64
	// maxPackBytes leaves out packs of large entries, whose rows are no slower to read.
	maxPackBytes = 128 << 10
)

// pack is a row of the table packs.
type pack struct {
	first  uint64
	sealed []byte
}

// packStart returns the first seq of the pack that holds entry seq.
func packStart(seq uint64) uint64 {
	return seq - (seq-1)%packSize
}

// packWriter makes the packs of consecutive entries.
type packWriter struct {
	finished []pack
	// content is the pack so far. It is nil while entries are being left out.
	content []byte
	scratch []byte
}

func (w *packWriter) add(e *queue.Entry) {
	first := packStart(e.Seq)
	if e.Seq == first {
		w.content = appendVarints(nil, first)
	}
	if w.content == nil {
		return
	}

	w.scratch = appendPackedEntry(w.scratch[:0], e)
	w.content = appendPartText(w.content, string(w.scratch))
	switch {
	case len(w.content) > maxPackBytes:
		w.content = nil
	case e.Seq == first+packSize-1:
		sealed := sealPart(s2.Encode(nil, w.content), blockEnd(first))
		w.finished = append(w.finished, pack{first: first, sealed: sealed})
	}
}

func appendPackedEntry(b []byte, e *queue.Entry) []byte {
	b = appendVarints(b, uint64(sqldb.ToMicros(e.Observed)), e.ChangeID, uint64(e.Action))
	b = appendPartText(b, e.QueueID)
	b = appendPartText(b, e.Type)
	b = appendPartText(b, e.UUID)
	return appendPartText(b, string(appendDetail(nil, e)))
}

// packReader reads packs one after another.
type packReader struct {
	// content is a buffer that each pack is decompressed into.
	content []byte
	// names has the queue ids and types so far, which entries share.
	names map[string]string
}

// read returns the entries of a pack that lie in (after, through], unless the pack is damaged.
func (r *packReader) read(p pack, after, through uint64) (entries []queue.Entry, isSound bool) {
	compressed := newPartReader(p.sealed, blockEnd(p.first))
	if compressed.failed {
		return nil, false
	}
	var err error
	r.content, err = s2.Decode(r.content[:cap(r.content)], compressed.part)
	if err != nil {
		return nil, false
	}
	content := partReader{part: r.content}
	if content.number() != p.first {
		return nil, false
	}

	for range after + 1 - p.first {
		content.text()
	}
	entries = make([]queue.Entry, min(through, p.first+packSize-1)-after)
	for i := range entries {
		entries[i].Seq = after + 1 + uint64(i)
		if !r.readEntry(content.text(), &entries[i]) {
			return nil, false
		}
	}
	return entries, true
}

func (r *packReader) readEntry(packed []byte, e *queue.Entry) (isSound bool) {
	fields := partReader{part: packed}
	e.Observed = sqldb.FromMicros(int64(fields.number()))
	e.ChangeID = fields.number()
	e.Action = queue.Action(fields.number())
	e.QueueID = r.name(fields.text())
	e.Type = r.name(fields.text())
	e.UUID = string(fields.text())
	err := parseDetail(fields.text(), e)
	return err == nil && !fields.failed
}

func (r *packReader) name(text []byte) string {
	name, known := r.names[string(text)]
	if !known {
		name = string(text)
		r.names[name] = name
	}
	return name
}
