package server

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// writeError answers with a status, in the protocol that the request speaks.
func writeError(w http.ResponseWriter, r *http.Request, err error) {
	st := status.Convert(err)
	if isGRPC(r) {
		w.Header().Set("Content-Type", "application/grpc")
		w.Header().Set("Grpc-Status", strconv.Itoa(int(st.Code())))
		w.Header().Set("Grpc-Message", strings.ReplaceAll(url.PathEscape(st.Message()), "%20", " "))
		return
	}
	setDeniedHeaders(w.Header(), r, st)
	code := runtime.HTTPStatusFromCode(st.Code())
	if st.Code() == codes.OutOfRange {
		code = http.StatusGone
	}
	writeStatus(w, code, st)
}

func writeStatus(w http.ResponseWriter, code int, st *status.Status) {
	p := st.Proto()
	p.Message = validText(p.GetMessage())
	body, err := jsonFormat.Marshal(p)
	if err != nil {
		http.Error(w, p.GetMessage(), code)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_, _ = w.Write(append(body, '\n'))
}
