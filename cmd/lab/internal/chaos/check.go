package chaos

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/anishathalye/porcupine"

	"rubicon/coord/sim/keycheck"
)

// checkLimit bounds porcupine's search on one group. It takes milliseconds if the history is sound.
const checkLimit = 30 * time.Second

func (h *history) check() error {
	problems := []error{checkLeases(h.Calls), checkStreams(h), checkProgress(h), checkHolders(h), errors.Join(h.failures...)}
	if h.Keys != nil {
		problems = append(problems, h.Keys.Check())
	}
	for _, g := range h.Groups {
		problems = append(problems, checkGroup(h, g, checkLimit))
	}
	return errors.Join(problems...)
}

func checkGroup(h *history, g group, limit time.Duration) error {
	steps := stepsOf(h, g)
	switch result, info := porcupine.CheckOperationsVerbose(lockModel, steps, limit); result {
	case porcupine.Ok:
		return nil
	case porcupine.Illegal:
		return fmt.Errorf("the calls on %v are not linearizable: %s", g, firstMisfit(steps, info))
	default:
		return fmt.Errorf("the %d steps on %v could not be checked in %v", len(steps), g, limit)
	}
}

func firstMisfit(steps []porcupine.Operation, info porcupine.LinearizationInfo) string {
	misfit := keycheck.FirstMisfit(steps, info)
	return fmt.Sprintf("nothing explains, from %v to %v, %s", time.Duration(misfit.Call), time.Duration(misfit.Return), misfit.Input.(*step).text)
}

// save writes the history, and porcupine's picture of each group that fails.
func (h *history) save(dir string) error {
	text, err := json.Marshal(h)
	if err != nil {
		return err
	}
	problems := []error{os.WriteFile(filepath.Join(dir, "history.json"), text, 0o600)}
	for i, g := range h.Groups {
		result, info := porcupine.CheckOperationsVerbose(lockModel, stepsOf(h, g), checkLimit)
		if result == porcupine.Ok {
			continue
		}
		var faults []porcupine.Annotation
		for _, fault := range h.Faults {
			faults = append(faults, porcupine.Annotation{Tag: "faults", Start: int64(fault.At), Description: fault.Text})
		}
		info.AddAnnotations(faults)
		problems = append(problems, porcupine.VisualizePath(lockModel, info, filepath.Join(dir, fmt.Sprintf("group%d.html", i))))
	}
	return errors.Join(problems...)
}
