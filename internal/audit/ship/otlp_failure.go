package ship

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// refusal is a collector's answer that blames a request's records, so the same request must not be sent again.
type refusal struct {
	error
	tooLarge bool
}

// unexplained is any other answer that the protocol forbids retrying, such as 401, 404 or 500. The collector, pdp's
// settings or a record may be at fault.
type unexplained struct {
	error
	isInternal bool // the collector blames itself
}

func (u unexplained) Unwrap() error { return u.error }

// httpFailure is nil if the answer is a receipt.
func httpFailure(endpoint string, answer *http.Response, body []byte) error {
	contentType := answer.Header.Get("Content-Type")
	if answer.StatusCode/100 == 2 {
		if strings.HasPrefix(contentType, "text/html") && len(body) > 0 {
			return fmt.Errorf("%s answered with a web page, so it is not a collector", endpoint)
		}
		return nil
	}
	message := string(body)
	var details statuspb.Status
	if strings.Contains(contentType, "protobuf") && proto.Unmarshal(body, &details) == nil {
		message = details.GetMessage()
	}
	err := errors.New(strings.TrimSuffix(fmt.Sprintf("%s answered %s: %s", endpoint, answer.Status, excerpt(message)), ": "))
	delayed := throttled{err, retryAfter(answer.Header.Get("Retry-After"))}
	switch answer.StatusCode {
	case http.StatusRequestEntityTooLarge:
		return refusal{err, true}
	case http.StatusBadRequest, http.StatusUnprocessableEntity:
		return refusal{err, blamesSize(message)}
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return delayed
	}
	return unexplained{delayed, answer.StatusCode >= http.StatusInternalServerError}
}

// retryAfter reads a number of seconds or a date. Anything else is no pause.
func retryAfter(header string) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if date, err := http.ParseTime(header); err == nil {
		return time.Until(date)
	}
	return 0
}

var retryableCodes = []codes.Code{codes.Canceled, codes.DeadlineExceeded, codes.Aborted, codes.OutOfRange, codes.Unavailable, codes.DataLoss}

func grpcFailure(err error) error {
	if err == nil {
		return nil
	}
	answer := status.Convert(err)
	err = fmt.Errorf("%s: %s", answer.Code(), excerpt(answer.Message()))
	for _, detail := range answer.Details() {
		if info, ok := detail.(*errdetails.RetryInfo); ok {
			return throttled{err, info.GetRetryDelay().AsDuration()}
		}
	}
	// A rate limit has the same code as a message that is too large.
	tooLarge := blamesSize(answer.Message())
	switch code := answer.Code(); {
	case code == codes.InvalidArgument || code == codes.ResourceExhausted && tooLarge:
		return refusal{err, tooLarge}
	case slices.Contains(retryableCodes, code):
		return err
	default:
		return unexplained{err, code == codes.Internal || code == codes.Unknown}
	}
}

// blamesSize knows how the gRPC libraries and Go's HTTP server word it.
func blamesSize(message string) bool {
	return strings.Contains(message, "larger than max") || strings.Contains(message, "exceeds maximum size") || strings.Contains(message, "too large")
}

// excerpt makes a collector's message one short line.
func excerpt(message string) string {
	const longest = 512
	return strings.Join(strings.Fields(strings.ToValidUTF8(message[:min(len(message), longest)], "\uFFFD")), " ")
}
