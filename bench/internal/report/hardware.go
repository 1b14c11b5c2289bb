package report

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"strings"
)

// Hardware describes the machine, and how busy it is.
func Hardware() string {
	var kilobytes, load float64
	_, _ = fmt.Sscan(procValue("meminfo", "MemTotal"), &kilobytes) // an unreadable figure shows as 0
	_, _ = fmt.Sscan(procText("loadavg"), &load)
	return fmt.Sprintf("%s, %d cores, %.0f GB; Linux %s, %s/%s; load average %.2f at the start",
		cmp.Or(procValue("cpuinfo", "model name"), "Unknown processor"), runtime.GOMAXPROCS(0), kilobytes*1024/1e9,
		procText("sys/kernel/osrelease"), runtime.Version(), runtime.GOARCH, load)
}

func procText(file string) string {
	text, _ := os.ReadFile("/proc/" + file)
	return strings.TrimSpace(string(text))
}

func procValue(file, key string) string {
	for line := range strings.Lines(procText(file)) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == key {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
