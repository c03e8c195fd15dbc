import { dirname } from '../os/paths.ts';

/** The system's queue holds 16,384 events and silently drops the rest, so a batch near that size proves nothing. */
const MOST_TRUSTED = 8000;

const EDITOR_FILE =
  /(?:^|\/)(?:\..+\.sw[a-px]|4913|\.#.*|#.*#|.*~|.*___jb_(?:tmp|old|bak)___|\.goutputstream-\w+|.*\.kate-swp|.*\.crswap|\.DS_Store)$/s;

/** Whether the name is one that editors give their swap, backup and lock files. */
export const isEditorFile = (path: string): boolean => EDITOR_FILE.test(path);

/** Where something may have changed since the last look. */
export class ChangeSet {
  /** Absolute paths, each with whether it may have come or gone. */
  readonly paths = new Map<string, boolean>();
  /** Folders in which anything may have. */
  readonly folders = new Set<string>();
  everything = false;
  private count = 0;

  get empty(): boolean {
    return this.paths.size + this.folders.size === 0 && !this.everything;
  }

  /** Whether the file at this absolute path may have changed. */
  mayConcern(path: string): boolean {
    return this.everything || this.paths.has(path) || (this.folders.size > 0 && this.folders.has(dirname(path)));
  }

  add(path: string, moved: boolean): void {
    if (moved || !this.paths.has(path)) this.paths.set(path, moved);
    if (++this.count > MOST_TRUSTED) this.everything = true;
  }
}
