package server

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

const grpcContentType = "application/grpc"

// writeError answers with a status, in the protocol that the request speaks.
func writeError(w http.ResponseWriter, r *http.Request, err error) {
	if isGRPC(r) {
		w.Header().Set("Content-Type", grpcContentType)
		setGRPCStatus(w.Header(), "", err)
		return
	}
	st := status.Convert(err)
	setDeniedHeaders(w.Header(), r, st)
	code := runtime.HTTPStatusFromCode(st.Code())
	if st.Code() == codes.OutOfRange {
		code = http.StatusGone
	}
	writeStatus(w, code, st)
}

// refuse is writeError, but for a watch by an EventSource.
func refuse(w http.ResponseWriter, r *http.Request, err error) {
	if r.URL.Path == watchPath && wantsEvents(r) {
		refuseEvents(w, r, err)
	} else {
		writeError(w, r, err)
	}
}

func writeStatus(w http.ResponseWriter, code int, st *status.Status) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_, _ = w.Write(append(statusJSON(st), '\n'))
}

func statusJSON(st *status.Status) []byte {
	p := st.Proto()
	p.Message = validText(p.GetMessage())
	body, _ := jsonFormat.Marshal(p) // its text is valid, and its details are of our own types
	return body
}

// setGRPCStatus sets the fields that end a call, as trailers if prefix says so.
func setGRPCStatus(h http.Header, prefix string, err error) {
	st := status.Convert(err)
	h[prefix+"Grpc-Status"] = []string{strconv.Itoa(int(st.Code()))}
	if err == nil {
		return
	}
	h[prefix+"Grpc-Message"] = []string{strings.ReplaceAll(url.PathEscape(st.Message()), "%20", " ")}
	if details, err := proto.Marshal(st.Proto()); err == nil && len(st.Details()) > 0 {
		h[prefix+"Grpc-Status-Details-Bin"] = []string{base64.RawStdEncoding.EncodeToString(details)}
	}
	for name, values := range missedTrailer(err) {
		h[prefix+http.CanonicalHeaderKey(name)] = values
	}
}
