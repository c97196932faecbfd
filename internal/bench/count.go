package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"google.golang.org/protobuf/encoding/protowire"
)

// fieldCounter counts one top-level field of a protobuf message that arrives in
// pieces, and skips over every value.
type fieldCounter struct {
	field protowire.Number
	count int

	skip   uint64 // bytes left of a value
	varint uint64 // read so far
	shift  uint
	tag    uint64 // whose length or value is being read, or 0
	bad    bool
}

// Write never fails. Only total can tell whether a message is malformed.
func (c *fieldCounter) Write(p []byte) (int, error) {
	size := len(p)
	for len(p) > 0 {
		if c.skip > 0 {
			n := min(c.skip, uint64(len(p)))
			p = p[n:]
			c.skip -= n
			continue
		}
		b := p[0]
		p = p[1:]
		c.varint |= uint64(b&0x7f) << c.shift
		c.shift += 7
		if b < 0x80 { // the last byte of a varint
			c.take(c.varint)
			c.varint = 0
			c.shift = 0
		}
	}
	return size, nil
}

func (c *fieldCounter) take(varint uint64) {
	if c.tag == 0 {
		c.tag = varint
		return
	}
	field, kind := protowire.DecodeTag(c.tag)
	switch kind {
	case protowire.BytesType:
		c.skip = varint
		if field == c.field {
			c.count++
		}
	case protowire.VarintType:
	default: // no message here has a fixed-width field
		c.bad = true
	}
	c.tag = 0
}

func (c *fieldCounter) total() (int, error) {
	if c.bad || c.skip > 0 || c.shift > 0 || c.tag != 0 {
		return 0, errors.New("malformed protobuf message")
	}
	return c.count, nil
}

// Each marker occurs once in every change, and nowhere else in a reply. The JSON
// marker is only the end of "doGet", because a search is quickest when its first
// byte is rare.
const (
	jsonMarker = `Get"`
	xmlMarker  = `</change>`
)

// stream waits for more of a reply, and returns how much came.
type stream func() (changes, size int, err error)

// scan counts a marker in text, also where it straddles two reads.
func scan(r io.Reader, marker string) stream {
	buf := make([]byte, 64<<10)
	sought := []byte(marker)
	kept := 0 // bytes of the last read that may begin a marker
	return func() (int, int, error) {
		n, err := r.Read(buf[kept:])
		text := buf[:kept+n]
		changes := bytes.Count(text, sought)
		kept = copy(buf, text[max(0, len(text)-len(sought)+1):])
		return changes, n, err
	}
}

// expect reads exactly want changes, and returns their size in bytes.
func (next stream) expect(want int) (size int, err error) {
	got := 0
	for got < want && err == nil {
		var changes, n int
		changes, n, err = next()
		got += changes
		size += n
	}
	switch {
	case got > want:
		return 0, fmt.Errorf("got %d changes, but only %d were due", got, want)
	case got < want:
		return 0, fmt.Errorf("got %d of %d changes: %w", got, want, err)
	}
	return size, nil
}
