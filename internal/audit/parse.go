package audit

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
)

var timeLayouts = []string{
	time.RFC3339Nano, "2006-01-02T15:04:05", "2006-01-02 15:04:05", "2006-01-02T15:04", "2006-01-02 15:04", time.DateOnly,
}

// ParseTime reads now, today, yesterday, an age such as 24h or 7d, a date, or a date and a time.
// Days, and times that name no zone, are in UTC, as the log is.
func ParseTime(text string, now time.Time) (time.Time, error) {
	const day = 24 * time.Hour
	switch strings.ToLower(text) {
	case "now":
		return now, nil
	case "today":
		return now.Truncate(day), nil
	case "yesterday":
		return now.Truncate(day).Add(-day), nil
	}
	if age, err := ParseAge(text); err == nil {
		return now.Add(-age), nil
	}
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, text); err == nil && t.UTC().Year() <= 9999 {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%s is not a time; write yesterday, 24h, 7d, 2027-01-31 or 2027-01-31T09:00:00Z", diag.Quote(text))
}

// ParseAge reads a length of time such as 90d, 2w, 36h or 1h30m.
func ParseAge(text string) (time.Duration, error) {
	if age, ok := scaled(text, map[string]float64{"d": float64(24 * time.Hour), "w": float64(7 * 24 * time.Hour)}); ok {
		return time.Duration(age), nil
	}
	if age, err := time.ParseDuration(text); err == nil && age >= 0 {
		return age, nil
	}
	return 0, fmt.Errorf("%s is not a length of time; write 90d, 36h or 30m", diag.Quote(text))
}

var sizeUnits = map[string]float64{
	"": 1, "b": 1, "k": 1e3, "kb": 1e3, "m": 1e6, "mb": 1e6, "g": 1e9, "gb": 1e9, "t": 1e12, "tb": 1e12,
	"ki": 1 << 10, "kib": 1 << 10, "mi": 1 << 20, "mib": 1 << 20, "gi": 1 << 30, "gib": 1 << 30, "ti": 1 << 40, "tib": 1 << 40,
}

// ParseSize reads a number of bytes such as 500MB, 4GiB or 4Gi.
func ParseSize(text string) (int64, error) {
	if size, ok := scaled(strings.ToLower(text), sizeUnits); ok {
		return size, nil
	}
	return 0, fmt.Errorf("%s is not a size; write 500MB or 4GiB", diag.Quote(text))
}

// scaled reads a number and one of the units.
func scaled(text string, units map[string]float64) (int64, bool) {
	unit := strings.TrimLeft(text, "0123456789.")
	number, err := strconv.ParseFloat(strings.TrimSuffix(text, unit), 64)
	scale, known := units[unit]
	return int64(number * scale), err == nil && known && number*scale < math.MaxInt64
}

// Age is a length of time as a flag.
type Age time.Duration

func (a *Age) Set(text string) error {
	age, err := ParseAge(text)
	*a = Age(age)
	return err
}

func (a *Age) String() string {
	return inUnits(int64(*a), int64(24*time.Hour), "d", time.Duration(*a).String())
}
func (*Age) Type() string { return "age" }

// Size is a number of bytes as a flag.
type Size int64

func (s *Size) Set(text string) error {
	size, err := ParseSize(text)
	*s = Size(size)
	return err
}

func (s *Size) String() string {
	return inUnits(int64(*s), 1<<30, "GiB", strconv.FormatInt(int64(*s), 10))
}
func (*Size) Type() string { return "size" }

func inUnits(value, unit int64, name, otherwise string) string {
	switch {
	case value == 0:
		return "0"
	case value%unit != 0:
		return otherwise
	}
	return strconv.FormatInt(value/unit, 10) + name
}
