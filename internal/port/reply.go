package port

import (
	"bytes"
	"net/http"
	"strconv"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// JSON is the format of every reply that is not gRPC's or SOAP's. It always shows
// plain fields, so that `change.doGet` is never undefined. A field that may be
// left out is marked optional in the protos.
var JSON = protojson.MarshalOptions{EmitDefaultValues: true}

// JSONAroundItems returns the JSON that goes before and after the items of a response's
// first field, for a caller that has them encoded already. That field must be an empty list.
func JSONAroundItems(response proto.Message) (head, tail []byte, err error) {
	text, err := JSON.Marshal(response)
	if err != nil {
		return nil, nil, err
	}
	endOfList := bytes.IndexByte(text, ']')
	return text[:endOfList], text[endOfList:], nil
}

// WriteError answers with a status, in the protocol that the request speaks.
func WriteError(w http.ResponseWriter, r *http.Request, err error) {
	if IsGRPC(r) {
		w.Header().Set("Content-Type", grpcContentType)
		setGRPCStatus(w.Header(), "", err)
		return
	}

	if WebProtocol(r) != "" {
		// This fails only if the client has gone.
		_ = connectErrors.Write(w, r, EndWebCall(w, r, err))
		return
	}

	st := status.Convert(err)
	setRefusalHeaders(w.Header(), r, st)
	code := runtime.HTTPStatusFromCode(st.Code())
	if st.Code() == codes.OutOfRange {
		code = http.StatusGone
	}
	writeStatus(w, code, st)
}

// RefuseMethod answers 405. The explanation continues a sentence that begins with
// the request's path.
func RefuseMethod(w http.ResponseWriter, r *http.Request, allowed, explanation string) {
	w.Header().Set("Allow", allowed)
	writeStatus(w, http.StatusMethodNotAllowed, status.Newf(codes.Unimplemented, "%s %s", r.URL.Path, explanation))
}

func writeStatus(w http.ResponseWriter, code int, st *status.Status) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_, _ = w.Write(append(StatusJSON(st), '\n'))
}

// StatusJSON returns a status as REST spells it.
func StatusJSON(st *status.Status) []byte {
	message := st.Proto()
	message.Message = strings.ToValidUTF8(message.GetMessage(), "\uFFFD")
	// This cannot fail: the text is valid, and the details are of known types.
	body, _ := JSON.Marshal(message)
	return body
}

// setRefusalHeaders adds what HTTP clients expect with a refusal.
func setRefusalHeaders(h http.Header, r *http.Request, st *status.Status) {
	if st.Code() == codes.Unauthenticated {
		// A Basic challenge to a page's script would bring up the browser's login box.
		if !isFromScript(r) {
			h.Add("WWW-Authenticate", `Basic realm="cnfgw"`)
		}
		h.Add("WWW-Authenticate", `Bearer realm="cnfgw"`)
	}
	for _, detail := range st.Details() {
		if retry, ok := detail.(*errdetails.RetryInfo); ok {
			h.Set("Retry-After", strconv.FormatInt(retry.GetRetryDelay().GetSeconds(), 10))
		}
	}
}

// isFromScript reports whether a script in a browser made the request. On plain
// HTTP browsers send no Sec-Fetch-Mode, so it then goes by other signs.
func isFromScript(r *http.Request) bool {
	if mode := r.Header.Get("Sec-Fetch-Mode"); mode != "" {
		return mode != "navigate"
	}
	return r.Header.Get("Accept-Language") != "" && !strings.Contains(r.Header.Get("Accept"), "text/html")
}
