// Package deploy tests what ships around the binary: the chart, the image, the
// release archives, the dashboard and the alert rules.
package deploy
