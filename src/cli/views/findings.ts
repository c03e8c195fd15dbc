import type { AuditReport } from '../../audit/audit.ts';
import type { Finding } from '../../audit/judge.ts';
import { counted, stepTitle } from '../../report/phrases.ts';
import { printable } from '../../report/printable.ts';

/** Formats a finding like a compiler's message, so that editors can jump to the line. */
export function findingText({ kind, step, location, file, maker, fix }: Finding): string {
  const what = {
    read: `read ${file} without declaring it`,
    write: `wrote ${file} without declaring it`,
    order: `read ${file} with no dependency on "${maker}", which makes it`,
  };
  return `${printable(location ?? 'script')}: ${stepTitle(step)} ${printable(what[kind])}\n  ${printable(fix)}`;
}

/** The line that ends an audit. */
export function auditSummary({ findings, traced, untraced }: AuditReport): string {
  const found = findings.length > 0 ? counted(findings.length, 'finding') : 'nothing undeclared';
  const rest = untraced > 0 ? `; ${counted(untraced, 'step')} not traced (functions, services, other machines)` : '';
  return `audit: ${found} in ${counted(traced, 'step')}${rest}`;
}
