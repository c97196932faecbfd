package queue

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// The words that stand for a cursor.
const (
	Oldest = "oldest"
	Latest = "latest"
)

// ErrBadCursor means that text given as a cursor is not one.
var ErrBadCursor = errors.New(`cursor is malformed: pass one unchanged from an earlier reply, or "oldest" or "latest"`)

// Cursor is a place in one log.
//
// Its text is 21 bytes in URL-safe base64: kind (1), log id (8), epoch (4),
// sequence number (6) and a checksum (2). Clients keep cursors for good, so a
// new layout needs a new kind.
type Cursor struct {
	log   uint64
	seq   uint64
	epoch uint32
	kind  cursorKind
}

// cursorKind matters only when reading backwards, where a reader that holds
// entry seq must not get it again and one that stands behind it must.
type cursorKind byte

const (
	afterEntry cursorKind = 1
	atEntry    cursorKind = 2
)

const (
	// CursorLength is that of every cursor's text.
	CursorLength = cursorBytes / 3 * 4
	cursorBytes  = 21
	checksumAt   = cursorBytes - 2
)

var cursorEncoding = base64.RawURLEncoding.Strict()

// Seq returns the last entry that the cursor has passed, reading forwards.
func (c Cursor) Seq() uint64 { return c.seq }

func (c Cursor) String() string {
	return string(c.Append(make([]byte, 0, CursorLength)))
}

// Append appends the cursor's text.
func (c Cursor) Append(text []byte) []byte {
	var b [cursorBytes]byte
	b[0] = byte(c.kind)
	binary.BigEndian.PutUint64(b[1:], c.log)
	binary.BigEndian.PutUint32(b[9:], c.epoch)
	binary.BigEndian.PutUint64(b[13:], c.seq<<16)
	binary.BigEndian.PutUint16(b[checksumAt:], checksum(&b))
	return cursorEncoding.AppendEncode(text, b[:])
}

func parseCursor(text string) (Cursor, error) {
	if len(text) != CursorLength {
		return Cursor{}, ErrBadCursor
	}
	b, err := cursorEncoding.DecodeString(text)
	if err != nil || len(b) != cursorBytes || binary.BigEndian.Uint16(b[checksumAt:]) != checksum((*[cursorBytes]byte)(b)) {
		return Cursor{}, ErrBadCursor
	}
	c := Cursor{
		kind:  cursorKind(b[0]),
		log:   binary.BigEndian.Uint64(b[1:]),
		epoch: binary.BigEndian.Uint32(b[9:]),
		seq:   binary.BigEndian.Uint64(b[13:]) >> 16,
	}
	if c.kind != afterEntry && (c.kind != atEntry || c.seq == 0) {
		return Cursor{}, ErrBadCursor
	}
	return c, nil
}

// checksum keeps a mistyped cursor from naming some other valid place. It is the
// low half of a CRC-32. That is linear, so each byte's share is looked up apart
// from the others', which matters as every change that is sent has a cursor.
func checksum(b *[cursorBytes]byte) uint16 {
	sum := checksumOfZeros
	for i := range checksumAt {
		sum ^= checksumShares[i][b[i]]
	}
	return sum
}

var checksumOfZeros = uint16(crc32.ChecksumIEEE(make([]byte, checksumAt)))

var checksumShares = func() (shares [checksumAt][256]uint16) {
	for i := range shares {
		b := make([]byte, checksumAt)
		for value := range shares[i] {
			b[i] = byte(value)
			shares[i][value] = uint16(crc32.ChecksumIEEE(b)) ^ checksumOfZeros
		}
	}
	return shares
}()
