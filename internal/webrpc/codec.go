package webrpc

import (
	"bytes"
	"io"

	"connectrpc.com/connect"
	"github.com/klauspost/compress/gzip"
	"google.golang.org/protobuf/proto"

	"github.com/cnfgw/cnfgw/internal/gzipjoin"
	"github.com/cnfgw/cnfgw/internal/port"
)

// connect-go compresses each message by itself, and lets go of the compressor
// before it writes. So no message is held back, and a slow client holds no compressor.
var handlerOptions = connect.WithHandlerOptions(
	connect.WithCodec(verbatim("proto")),
	connect.WithCodec(verbatim("json")),
	connect.WithReadMaxBytes(port.MaxRequestBytes),
	connect.WithCompression("gzip", newDecompressor, newCompressor),
	connect.WithCompressMinBytes(gzipjoin.MinBytes),
)

// encoded is a message as it is on the wire. connect-go sees no other kind, because
// only the generated gRPC code knows a method's types.
type encoded []byte

// verbatim is a connect.Codec of that name for encoded messages.
type verbatim string

func (v verbatim) Name() string {
	return string(v)
}

// Marshal gives the message's memory away, for connect-go reuses it.
func (verbatim) Marshal(message any) ([]byte, error) {
	if data, ok := message.(*encoded); ok {
		return *data, nil
	}
	// gRPC-Web's error details come as a message, and are always binary.
	return proto.Marshal(message.(proto.Message))
}

func (verbatim) Unmarshal(data []byte, message any) error {
	*message.(*encoded) = bytes.Clone(data)
	return nil
}

func newCompressor() connect.Compressor {
	// This fails only for a level that does not exist.
	w, _ := gzip.NewWriterLevel(io.Discard, gzip.BestSpeed)
	return w
}

// decompressor stops just past the limit of a request. connect-go would inflate all
// the rest, which may be a gigabyte, only to report its size.
type decompressor struct {
	io.LimitedReader
	gzip gzip.Reader
}

func newDecompressor() connect.Decompressor {
	return &decompressor{}
}

func (d *decompressor) Reset(compressed io.Reader) error {
	d.LimitedReader = io.LimitedReader{R: &d.gzip, N: port.MaxRequestBytes + 1}
	return d.gzip.Reset(compressed)
}

func (d *decompressor) Close() error {
	return d.gzip.Close()
}
