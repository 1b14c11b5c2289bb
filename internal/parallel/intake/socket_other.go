//go:build !linux

package intake

import (
	"net"
	"time"
)

// limitUnacknowledged does nothing, since only Linux has TCP_USER_TIMEOUT.
func limitUnacknowledged(net.Conn, time.Duration) {}
