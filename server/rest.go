package server

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/port"
	"github.com/cnfgw/cnfgw/internal/restquery"
)

// newRESTGateway returns grpc-gateway's handlers of every service. They call the
// services in this process.
func (a *api) newRESTGateway() (http.Handler, error) {
	mux := runtime.NewServeMux(restOptions()...)
	ctx := context.Background()
	return mux, errors.Join(
		cnfv1.RegisterChangeServiceHandlerClient(ctx, mux, restChangeClient{service: changeService{api: a}}),
		cnfv1.RegisterClusterServiceHandlerServer(ctx, mux, clusterService{}),
		cnfv1.RegisterConsumerServiceHandlerServer(ctx, mux, consumerService{api: a}),
		cnfv1.RegisterObjectServiceHandlerServer(ctx, mux, objectService{api: a}),
	)
}

func restOptions() []runtime.ServeMuxOption {
	// This marshaler writes an HttpBody's bytes as they are, and any other message as JSON.
	marshaler := &runtime.HTTPBodyMarshaler{Marshaler: &runtime.JSONPb{MarshalOptions: port.JSON}}
	return []runtime.ServeMuxOption{
		runtime.WithMarshalerOption(runtime.MIMEWildcard, marshaler),
		runtime.WithForwardResponseRewriter(func(ctx context.Context, response proto.Message) (any, error) {
			if err := checkAdmitted(ctx); err != nil {
				return nil, err
			}
			return withEncodedChanges(ctx, response)
		}),
		runtime.WithErrorHandler(func(_ context.Context, _ *runtime.ServeMux, _ runtime.Marshaler, w http.ResponseWriter, r *http.Request, err error) {
			port.WriteError(w, r, err)
		}),
		runtime.WithIncomingHeaderMatcher(func(string) (string, bool) { return "", false }),
		runtime.WithUnescapingMode(runtime.UnescapingModeAllExceptReserved),
		runtime.WithWriteContentLength(),
		// net/http chunks a stream by itself, and HTTP/2 has no such header.
		runtime.WithDisableChunkedEncoding(),
	}
}

// restMethod is a restRoute that only reads.
func restMethod(next http.Handler, request proto.Message, inPath ...string) http.Handler {
	return restRoute(http.MethodGet, next, request, inPath...)
}

// restRoute prepares the requests of one route for grpc-gateway. Their queries
// spell the fields of request, other than those that end the route's path.
func restRoute(method string, next http.Handler, request proto.Message, inPath ...string) http.Handler {
	parser := restquery.NewParser(request, inPath...)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != method {
			port.RefuseMethod(w, r, method, "takes only "+method+", with its parameters in the query")
			return
		}
		if method == http.MethodPost && hasBody(r) {
			refuse(w, r, invalid("%s takes its parameters in the query, and no body", r.URL.Path))
			return
		}
		form, err := parser.Parse(r.URL.RawQuery)
		if err != nil {
			refuse(w, r, err)
			return
		}

		r = r.WithContext(withRESTCall(r.Context()))
		r.Form = form
		r.Body = http.NoBody
		if len(inPath) > 0 {
			r.URL = escapedPath(r, inPath)
		}
		next.ServeHTTP(w, r)
	})
}

func hasBody(r *http.Request) bool {
	n, _ := io.ReadFull(r.Body, make([]byte, 1))
	return n > 0
}

// refuse answers with an error in the form that the client can read.
func refuse(w http.ResponseWriter, r *http.Request, err error) {
	if r.URL.Path == watchPath && port.WantsEvents(r) {
		refuseEvents(w, r, err)
		return
	}
	port.WriteError(w, r, err)
}

// escapedPath makes one path segment of each field, as grpc-gateway expects. A
// line's name has a slash, which people do not escape.
func escapedPath(r *http.Request, fields []string) *url.URL {
	path, _, _ := strings.Cut(r.Pattern, "/{")
	for _, name := range fields {
		// grpc-gateway would take what follows a colon for a custom verb.
		path += "/" + strings.ReplaceAll(url.PathEscape(r.PathValue(name)), ":", "%3A")
	}
	return &url.URL{Path: r.URL.Path, RawPath: path}
}

// protectObjectName escapes the slashes and dots in the name of an object.
// ServeMux would otherwise clean a name such as 9.@//NANP as it does a file's
// path, and redirect to another name.
func protectObjectName(r *http.Request) *http.Request {
	if !strings.HasPrefix(r.URL.Path, objectsPath) {
		return r
	}
	rest, isObjects := strings.CutPrefix(r.URL.EscapedPath(), objectsPath)
	objectType, name, _ := strings.Cut(rest, "/")
	if !isObjects || objectType == "" || name == "" {
		return r
	}
	name = strings.ReplaceAll(name, "/", "%2F")
	name = strings.ReplaceAll(name, ".", "%2E")

	protected := r.WithContext(r.Context())
	protected.URL = &url.URL{Path: r.URL.Path, RawPath: objectsPath + objectType + "/" + name, RawQuery: r.URL.RawQuery}
	return protected
}
