FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /out/cnfgw ./cmd/cnfgw \
    && mkdir -p /state/data && chmod 0700 /state/data && chown 65532:65532 /state/data \
    && mkdir -m 1777 /state/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /state/ /
COPY --from=build /out/cnfgw /cnfgw
USER 65532:65532
# The store is made here.
WORKDIR /data
VOLUME /data
EXPOSE 8443
ENTRYPOINT ["/cnfgw"]
CMD ["serve", "--listen", ":8443"]
