// Package gzipjoin builds gzip members out of parts that were compressed apart.
//
// A part is a run of deflate blocks that refers to nothing before it and ends on a
// whole byte. It can therefore be compressed once and sent in any number of members,
// none of which needs a compressor. The short texts between parts are stored as they
// are. RFC 1951 and RFC 1952 have the formats.
package gzipjoin

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"
	"runtime"
	"sync"

	"github.com/klauspost/compress/flate"
)

const (
	// Header begins a member. It names no file, time or operating system.
	Header = "\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"

	// MinBytes is the shortest text that is worth compressing. A shorter one fits in
	// one packet anyway.
	MinBytes = 1400

	// syncMarker is an empty stored block. Some decoders, such as Go's, hold text back
	// until they meet one.
	syncMarker = "\x00\x00\x00\xff\xff"
	// finalBlock is an empty stored block that is marked as the last.
	finalBlock = "\x01\x00\x00\xff\xff"
)

// Sum is what a member must know of a part's text, to get its own checksum right.
type Sum struct {
	crc  uint32
	size uint32
	// shift moves the checksum of an earlier text past this one.
	shift uint32
}

// Size returns the length of the part's text.
func (s *Sum) Size() int {
	return int(s.size)
}

type compressor struct {
	writer *flate.Writer
	output bytes.Buffer
}

var compressors = sync.Pool{New: func() any {
	// Only a level out of range is an error.
	writer, _ := flate.NewWriter(nil, flate.DefaultCompression)
	return &compressor{writer: writer}
}}

// turns bounds the compressors in use, each of which takes about a megabyte. None
// waits for a client, so more than one for each core would gain nothing.
var turns = make(chan struct{}, runtime.GOMAXPROCS(0))

// Compress returns text as a part.
func Compress(text []byte) (part []byte, sum *Sum) {
	turns <- struct{}{}
	defer func() { <-turns }()
	c := compressors.Get().(*compressor)
	defer compressors.Put(c)

	c.output.Reset()
	c.writer.Reset(&c.output)
	// Writing to memory cannot fail. Flush ends the part with a sync marker.
	_, _ = c.writer.Write(text)
	_ = c.writer.Flush()

	sum = &Sum{crc: crc32.ChecksumIEEE(text), size: uint32(len(text)), shift: shiftFor(len(text))}
	return bytes.Clone(c.output.Bytes()), sum
}

// Member keeps the checksum of one gzip member. Its caller sends the Header, then
// texts and parts in the order in which it told the Member of them, and then the end.
// The zero value is ready to use.
type Member struct {
	crc uint32
	// size wraps around at 4 GiB, as the format wants.
	size uint32
}

// AppendText appends text to b, uncompressed.
func (m *Member) AppendText(b, text []byte) []byte {
	m.crc = crc32.Update(m.crc, crc32.IEEETable, text)
	m.size += uint32(len(text))
	for len(text) > 0 {
		length := min(len(text), math.MaxUint16)
		b = append(b, 0) // The block is stored, and is not the last.
		b = binary.LittleEndian.AppendUint16(b, uint16(length))
		b = binary.LittleEndian.AppendUint16(b, ^uint16(length))
		b = append(b, text[:length]...)
		text = text[length:]
	}
	return b
}

// AddPart counts a part that the caller sends next.
func (m *Member) AddPart(sum *Sum) {
	m.crc = multiply(m.crc, sum.shift) ^ sum.crc
	m.size += sum.size
}

// AppendFlush appends what makes a decoder hand over all the text so far.
func AppendFlush(b []byte) []byte {
	return append(b, syncMarker...)
}

// AppendEnd appends the end of the member.
func (m *Member) AppendEnd(b []byte) []byte {
	b = append(b, finalBlock...)
	b = binary.LittleEndian.AppendUint32(b, m.crc)
	return binary.LittleEndian.AppendUint32(b, m.size)
}
