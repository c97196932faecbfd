package server

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// jsonFormat always shows plain fields, so that `change.doGet` is never
// undefined. A field that may be left out is marked optional in the protos.
var jsonFormat = protojson.MarshalOptions{EmitDefaultValues: true}

func newRESTGateway(api services) (http.Handler, error) {
	mux := runtime.NewServeMux(
		runtime.WithMarshalerOption(runtime.MIMEWildcard, &runtime.JSONPb{MarshalOptions: jsonFormat}),
		runtime.WithUnescapingMode(runtime.UnescapingModeAllExceptReserved),
		runtime.WithIncomingHeaderMatcher(func(string) (string, bool) { return "", false }),
		runtime.WithErrorHandler(func(_ context.Context, _ *runtime.ServeMux, _ runtime.Marshaler, w http.ResponseWriter, r *http.Request, err error) {
			writeError(w, r, err)
		}),
	)
	ctx := context.Background()
	return mux, errors.Join(
		cnfv1.RegisterClusterServiceHandlerServer(ctx, mux, api.clusters),
		cnfv1.RegisterObjectServiceHandlerServer(ctx, mux, api.objects),
	)
}

// restMethod serves the route whose query spells a request like the one given, but
// for the fields that end its path.
func restMethod(next http.Handler, request proto.Message, inPath ...string) http.Handler {
	parser := newQueryParser(request.ProtoReflect().Descriptor(), inPath...)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			w.Header().Set("Allow", http.MethodGet)
			writeStatus(w, http.StatusMethodNotAllowed, status.Newf(codes.Unimplemented, "%s takes only GET, with its parameters in the query", r.URL.Path))
			return
		}
		form, err := parser.parse(r.URL.RawQuery)
		if err != nil {
			refuse(w, r, err)
			return
		}
		w.Header().Set("X-Accel-Buffering", "no") // nginx would hold a stream back
		r = r.WithContext(r.Context())
		r.Form, r.Body = form, http.NoBody
		if len(inPath) > 0 {
			r.URL = escapedPath(r, inPath)
		}
		next.ServeHTTP(w, r)
	})
}

// escapedPath makes one segment of each field, since a line's name has a slash
// that people do not escape.
func escapedPath(r *http.Request, fields []string) *url.URL {
	path, _, _ := strings.Cut(r.Pattern, "/{")
	for _, name := range fields {
		path += "/" + strings.ReplaceAll(url.PathEscape(r.PathValue(name)), ":", "%3A")
	}
	return &url.URL{Path: r.URL.Path, RawPath: path}
}
