package server

import (
	"cmp"
	"encoding/base64"
	"encoding/json"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/cnfgw/cnfgw/internal/render"
)

const (
	defaultObjectPage = 100
	maxObjectPage     = 1000
	// memoryPerByte is about how many times its encoded size an object's message takes in memory.
	memoryPerByte = 8
	maxTokenBytes = 2 << 10
)

// objectPageSize returns how many objects a page may have, given a request's page_size.
func objectPageSize(requested int32) (int, error) {
	if requested < 0 {
		return 0, invalid("page_size is negative")
	}
	return min(cmp.Or(int(requested), defaultObjectPage), maxObjectPage), nil
}

// reserveItem counts an item of a response's list into its page, and reports whether it fits.
func reserveItem(page *render.Reservation, item proto.Message) bool {
	size := protowire.SizeTag(1) + protowire.SizeBytes(proto.Size(item))
	return page.Add(size, size*memoryPerByte)
}

// encodeToken returns the text of a page token. The token's times must have been checked,
// since nothing else in it can fail to encode.
func encodeToken(token any) string {
	b, _ := json.Marshal(token)
	return base64.RawURLEncoding.EncodeToString(b)
}

// decodeToken reads a page token's text into token, and reports whether it was well formed.
func decodeToken(text string, token any) bool {
	b, err := base64.RawURLEncoding.DecodeString(text)
	return err == nil && len(b) <= maxTokenBytes && json.Unmarshal(b, token) == nil
}
