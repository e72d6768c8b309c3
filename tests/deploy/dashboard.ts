// The type that the dashboard's JSON must have. Grafana's own leaves each panel's options open.
import type { Dashboard, FieldConfig, GraphFieldConfig, Panel, TableFieldOptions } from '@grafana/schema';
import type * as stat from '@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen';
import type * as timeline from '@grafana/schema/dist/esm/raw/composable/statetimeline/panelcfg/x/StateTimelinePanelCfg_types.gen';
import type * as table from '@grafana/schema/dist/esm/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen';
import type * as timeseries from '@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen';

// JSON spells an enum as its value.
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;

type Settings<Prefix extends string, T> = {
  [K in keyof T & string]: { id: `${Prefix}${K}`; value: T[K] };
}[keyof T & string];

type Standard = Omit<FieldConfig, 'custom'>;

// The schema has no InfluxDB query. These are the keys that Grafana reads from a raw one.
type Target = { refId: string; rawQuery: true; query: string; resultFormat: 'table' | 'time_series'; alias?: string };

// Grafana supplies a default for each option that is left out.
type Of<Type, Options, Custom> = Omit<Panel, 'type' | 'options' | 'fieldConfig' | 'targets'> & {
  type: Type;
  targets: Target[];
  options?: Partial<Options>;
  fieldConfig: {
    defaults: Standard & { custom?: Partial<Custom> };
    overrides: Array<{
      matcher: { id: 'byName' | 'byRegexp'; options: string };
      properties: Array<Settings<'', Standard> | Settings<'custom.', Custom>>;
    }>;
  };
};

type Panels =
  | Of<'stat', stat.Options, never>
  | Of<'table', table.Options, TableFieldOptions>
  | Of<'timeseries', timeseries.Options, timeseries.FieldConfig>
  // The timeline has the option "Disconnect values", which its schema omits.
  | Of<'state-timeline', timeline.Options, timeline.FieldConfig & Pick<GraphFieldConfig, 'insertNulls'>>;

export type Checked = Json<Omit<Dashboard, 'panels'> & { panels: Panels[] }>;
